import { get } from "../api.js";
import { badge, card, empty, h, heading, pagedTable, table } from "../dom.js";
import * as format from "../format.js";

export const MECHANISMS = {
  sdr: "Supply-demand ratio",
  sharing: "Sharing by key",
  auction: "Double auction",
  pool: "Uniform-price pool",
  bargain: "Nash bargaining",
  retailer: "Retailer's tariffs",
};

// The tone of each, and what it means.
export const STATUSES = {
  open: ["", "The terms are published, and nothing is cleared yet."],
  planned: ["", "The trades are agreed, and the readings are still to come."],
  settled: ["good", "It is billed, and can still be challenged."],
  released: ["good", "It is billed, and its money can be withdrawn."],
  held: ["bad", "Its money is held until it is corrected."],
  void: ["caution", "Its result has been withdrawn."],
};

export const statusBadge = ({ status }) => badge(format.sentence(status), ...STATUSES[status]);

const layout = () => [
  ["Round", (round) => h("a", { href: `#/rounds/${round.round}` }, format.roundName(round))],
  ["Mechanism", (round) => MECHANISMS[round.mechanism], "wide-only"],
  ["Status", statusBadge],
  ["Traded, kWh", ({ totals }) => format.number(totals?.traded_kwh, 1), "number wide-only"],
  [`Saved, ${format.currency()}`, ({ totals }) => format.money(totals?.saving), "number"],
];

export const roundsTable = (rounds) => table("Rounds", layout(), rounds);

export async function roundsPage() {
  const load = (before) => get("/rounds", { before }).then(({ rounds, next }) => [rounds, next]);
  const first = await load();
  const list = first[0].length
    ? pagedTable("Rounds", layout(), first, load)
    : empty("No rounds yet", "A round appears here once its terms are on the chain.");
  return [
    heading("h1", "Rounds", "Each is cleared and billed as one, the latest first."),
    card(null, null, list),
  ];
}
