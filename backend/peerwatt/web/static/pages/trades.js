import { get, session } from "../api.js";
import { empty, h, pagedTable } from "../dom.js";
import * as format from "../format.js";

const KINDS = {
  peer: "Local energy",
  grid: "Grid energy",
  hub: "Through the hub",
  hub_grid: "Hub and grid",
  local_fee: "Local network fee",
  grid_fee: "Grid network fee",
  payment: "Bargaining payment",
};

// The ledger lines of a round: all, or those of the member with this number.
export async function tradesTable(round, member) {
  const query = { from: round.start, to: round.end, member, limit: 12 };
  const load = (after) =>
    get("/trades", after ? { ...query, after, limit: 100 } : query).then(({ trades, next }) => [
      trades,
      next,
    ]);
  const first = await load();
  if (!first[0].length) return empty("No trades", "Lines appear here once the round is cleared.");
  const party = (id) => (id === session.me.member?.id ? h("strong", null, "You") : id);
  const layout = [
    ["Time", ({ start }) => format.clock(start)],
    ["For", ({ kind }) => KINDS[kind] ?? format.sentence(kind)],
    ["Paid by", ({ payer }) => party(payer)],
    ["Paid to", ({ payee }) => party(payee)],
    ["kWh", ({ kwh }) => format.number(kwh || null, 3), "number"],
    [
      format.priceUnit(),
      ({ kwh, amount }) => format.number(kwh ? amount / kwh : null, 4),
      "number",
    ],
    [format.currency(), ({ amount }) => format.number(amount, 4), "number"],
    [
      "Transaction",
      ({ transaction }) => h("code", { class: "hash", title: transaction }, transaction),
    ],
  ];
  return pagedTable("Trades", layout, first, load);
}
