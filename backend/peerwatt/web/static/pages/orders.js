import { get, send, session } from "../api.js";
import {
  attempt,
  badge,
  button,
  card,
  empty,
  field,
  fill,
  h,
  heading,
  longTable,
  notice,
  quiet,
  select,
  stack,
} from "../dom.js";
import * as format from "../format.js";
import { here, roundStepper } from "../place.js";
import { signTypedData } from "../wallet.js";
import { memberHeading } from "./member.js";
import { MECHANISMS, statusBadge } from "./rounds.js";

const TONES = {
  filled: "good",
  partly_filled: "good",
  open: "",
  unmatched: "",
  no_counterparty: "",
};

const takesOrders = ({ mechanism }) => mechanism === "auction" || mechanism === "pool";
const terms = ({ side, kwh, price }) => ({ side, kwh, price });
const isSame = (one, other) => JSON.stringify(terms(one)) === JSON.stringify(terms(other));

// A message holds all of a member's orders in a slot, so each change starts from what is stored.
async function changeOrders(path, round, slot, change) {
  const stored = (await get(path, { round })).orders.filter((order) => order.slot === slot);
  const wanted = { orders: change(stored).map(terms) };
  if (session.me.wallet_kept) return send("PUT", `${path}/${slot}`, wanted);
  const typedData = await send("POST", `${path}/${slot}/draft`, wanted);
  return send("POST", "/orders", {
    message: typedData.message,
    signature: await signTypedData(typedData),
  });
}

function orderForm({ bands }, status, place) {
  const names = format.slotNames(bands.map(({ start }) => start));
  const amount = { type: "number", step: "any", required: true };
  const slot = select(
    { onchange: showBand },
    names.map((name, i) => [i, name]),
    names.indexOf("12:00"),
  );
  const side = select(null, [
    ["buy", "Buy"],
    ["sell", "Sell"],
  ]);
  const [kwh, price, hint] = [h("input", { ...amount, min: 0.001 }), h("input", amount), quiet()];
  function showBand() {
    const { sell, buy } = bands[slot.value];
    Object.assign(price, { min: sell, max: buy });
    hint.textContent = `The price must lie between the feed-in price, ${format.price(sell)}, and the grid price, ${format.price(buy)}.`;
  }
  showBand();
  const onsubmit = attempt(status, () =>
    place(bands[slot.value].slot, { side: side.value, kwh: kwh.value, price: price.value }),
  );
  const oninput = ({ currentTarget }) => (currentTarget.dataset.keep = "");
  const fields = [
    field("Slot", slot),
    field("Side", side),
    field("Energy, kWh", kwh),
    field(`Price, ${format.priceUnit()}`, price),
  ];
  return [
    h(
      "form",
      { class: "fields", onsubmit, oninput },
      fields,
      h("button", { class: "primary" }, "Place order"),
    ),
    hint,
  ];
}

function ordersTable({ orders, bands, open_until: gate }, cancel) {
  if (!orders.length)
    return empty(
      "No orders",
      gate ? "Without one, all energy settles with the grid." : "All energy settled with the grid.",
    );
  const names = format.slotNames(bands.map(({ start }) => start));
  const layout = [
    ["Slot", ({ slot }) => names[slot - bands[0].slot]],
    ["Side", ({ side }) => format.sentence(side)],
    ["kWh", ({ kwh }) => format.number(kwh, 3), "number"],
    [format.priceUnit(), ({ price }) => format.number(price, 4), "number"],
  ];
  const outcome = [
    ["Filled, kWh", (order) => format.number(order.filled_kwh, 3), "number"],
    ["Outcome", ({ outcome }) => badge(format.sentence(outcome), TONES[outcome] ?? "bad")],
    ["Reason", ({ reason }) => format.sentence(reason), "prose"],
  ];
  return longTable(
    "Orders",
    [...layout, ...(gate ? [["Change", cancel, "number"]] : outcome)],
    orders,
    100,
  );
}

async function sheetCards(path, round) {
  if (!takesOrders(round))
    return card(
      null,
      null,
      empty("This round takes no orders", "Only the auction and the pool do."),
    );
  if (session.me.role === "operator" && round.status === "open") {
    return card(
      null,
      null,
      empty("Not cleared yet", "Orders are secret until the gate closes, also from the operator."),
    );
  }
  const sheet = await get(path, { round: round.round });
  const [list, status] = [stack(), stack()];
  const show = (sheet) => fill(list, ordersTable(sheet, cancel));
  async function change(slot, edit, done) {
    await changeOrders(path, round.round, slot, edit);
    show(await get(path, { round: round.round }));
    fill(status, notice(done));
  }
  const place = (slot, order) =>
    change(slot, (stored) => [...stored, order], "The order is placed.");
  function cancel(order) {
    const without = (stored) =>
      stored.filter((other) => other !== stored.find((one) => isSame(one, order)));
    return button(
      "Cancel",
      attempt(status, () => change(order.slot, without, "The order is cancelled.")),
    );
  }
  show(sheet);
  const signer = session.me.wallet_kept ? "" : " Your wallet signs each change.";
  const about =
    sheet.open_until &&
    `The gate closes on ${format.moment(sheet.open_until)}. Until then, only you see your orders.${signer}`;
  return [
    about && card("New order", about, orderForm(sheet, status, place), status),
    card("Orders", null, list),
  ];
}

async function usualRound() {
  const [open, latest] = await Promise.all([get("/open-rounds"), get("/rounds", { limit: 10 })]);
  return [...open.rounds, ...latest.rounds].find(takesOrders)?.round;
}

export async function ordersPage(query, number) {
  const member = await get(`/members/${number}`);
  const id = query.round ?? (await usualRound());
  if (id == null) {
    const why = "Only auctions and pools take them, and no recent round is one.";
    return [memberHeading(member, "orders"), card(null, null, empty("No orders are needed", why))];
  }
  const round = await get(`/rounds/${Number(id)}`);
  const facts = [statusBadge(round), ` ${MECHANISMS[round.mechanism]}.`];
  return [
    memberHeading(member, "orders"),
    heading(
      "h2",
      format.roundName(round),
      facts,
      roundStepper(round, (to) => here({ round: to })),
    ),
    await sheetCards(`/members/${number}/orders`, round),
  ];
}
