import { apiUrl, get, session } from "../api.js";
import { perStep, timeChart } from "../charts.js";
import {
  card,
  choices,
  columns,
  empty,
  field,
  fill,
  h,
  heading,
  quiet,
  row,
  tile,
  tiles,
} from "../dom.js";
import * as format from "../format.js";
import { here, periodPicker, roundStepper } from "../place.js";
import { batteryChart } from "./bargain.js";
import { savingTile } from "./community.js";
import { MECHANISMS, statusBadge } from "./rounds.js";
import { tradesTable } from "./trades.js";

export function memberHeading(member, tab, ...controls) {
  const path = `#/members/${member.number}`;
  const facts = [
    member.name && member.id,
    format.sentence(member.role),
    `#${member.number} on the chain`,
    member.left && `left ${format.day(member.left)}`,
  ];
  return [
    heading("h1", member.name || member.id, facts.filter(Boolean).join(" · "), controls),
    choices("tabs", "Member", [
      ["Bill and trades", path, tab === "bill"],
      ["Orders", `${path}/orders`, tab === "orders"],
    ]),
  ];
}

function figures(held, totals) {
  const amount = (value) => [format.money(value), format.currency()];
  const outcome = (cost) => `${format.money(Math.abs(cost))} ${cost < 0 ? "earned" : "to pay"}`;
  const balance = !held
    ? tile("Balance", ["–"], "the chain does not answer")
    : tile(
        "Balance",
        amount(held.balance),
        held.debt
          ? "owed, until it is deposited"
          : `${format.money(held.withdrawable)} can be withdrawn now`,
        held.debt ? "bad" : "",
      );
  const local = totals.bought_kwh + totals.sold_kwh;
  return tiles(
    savingTile(totals),
    tile(
      totals.net_cost < 0 ? "Earned" : "Bill",
      amount(Math.abs(totals.net_cost)),
      `with the grid alone, ${outcome(totals.baseline_cost)}`,
    ),
    tile(
      "Traded locally",
      format.energy(local),
      `${format.energy(totals.bought_kwh).join(" ")} bought, ${format.energy(totals.sold_kwh).join(" ")} sold`,
    ),
    balance,
  );
}

function billChart(bill) {
  if (!bill.start.length)
    return empty("No bill yet", "It appears once the first round is settled.");
  return timeChart({
    label: "The bill beside the grid-only bill",
    starts: bill.start,
    step: bill.step,
    unit: perStep(format.currency(), bill.step),
    text: format.money,
    series: [
      { label: "With the community", tone: "local", values: bill.net_cost },
      { label: "With the grid alone", tone: "grid", values: bill.baseline_cost },
    ],
  });
}

function statementCard(path, bill) {
  if (!bill.start.length) return null;
  const date = (time) => h("input", { type: "date", value: time.slice(0, 10), max: "2099-12-31" });
  const [from, to] = [date(bill.start[0]), date(session.latest.last_settled ?? bill.start.at(-1))];
  const downloads = row();
  function offer() {
    const period = { from: from.value, to: to.value && format.addDays(to.value, 1) };
    const link = (label, route, query, how) =>
      h(
        "a",
        { class: "button", href: apiUrl(`${path}/${route}`, { ...period, ...query }), ...how },
        label,
      );
    const isBackwards = to.value && to.value < from.value;
    fill(
      downloads,
      isBackwards
        ? h("p", { class: "bad" }, "The last day lies before the first.")
        : [
            link("Open statement", "statement", {}, { target: "_blank" }),
            link("CSV", "statement", { format: "csv" }),
            link("Excel", "statement", { format: "xlsx" }),
            link("Evidence", "evidence"),
          ],
    );
  }
  offer();
  function onchange({ currentTarget }) {
    currentTarget.dataset.keep = "";
    offer();
  }
  return card(
    "Statement",
    "Every slot's energy, price and transaction, ready to print.",
    h("div", { class: "fields", onchange }, field("First day", from), field("Last day", to)),
    downloads,
    quiet(
      "The evidence holds the signed readings and orders, with the oracle's receipts and proofs. With it, anyone can check this bill against the chain.",
    ),
  );
}

function meterCard(readings, schedule) {
  const counted = (quality) => readings.filter((reading) => reading.quality === quality).length;
  const planned = new Map(schedule?.start.map((start, i) => [start, schedule.net_kwh[i]]));
  const isSilent = counted("missing") === readings.length;
  if (isSilent && !schedule)
    return card("Meter", null, empty("No readings", "None has arrived for this round."));
  const gaps = ["missing", "estimated"]
    .filter(counted)
    .map((quality) => `${format.count(counted(quality), "slot")} ${quality}.`);
  const chart = timeChart({
    label: "Meter readings",
    starts: readings.map(({ start }) => start),
    step: "slot",
    unit: perStep("kWh", "slot"),
    stacked: true,
    series: [
      { label: "Drawn", tone: "buying", values: readings.map((reading) => reading.import_kwh) },
      {
        label: "Supplied",
        tone: "selling",
        values: readings.map((reading) => reading.export_kwh),
        below: true,
      },
      schedule && {
        label: "Schedule",
        tone: "ink",
        values: readings.map(({ start }) => planned.get(start) ?? null),
        as: "steps",
      },
    ].filter(Boolean),
  });
  const about = [schedule && "What differs from the schedule settles with the grid.", ...gaps]
    .filter(Boolean)
    .join(" ");
  return card(schedule ? "Meter and schedule" : "Meter", about, chart);
}

async function roundSection(number, chosen) {
  const { rounds } = chosen ? {} : await get("/rounds", { limit: 5 });
  const id =
    chosen ??
    (rounds.find(({ status }) => !["open", "planned"].includes(status)) ?? rounds[0])?.round;
  if (id == null) return null;
  const round = await get(`/rounds/${Number(id)}`);
  const isScheduled =
    ["bargain", "retailer"].includes(round.mechanism) && round.revisions.length > 0;

  const [{ readings }, schedule, trades] = await Promise.all([
    get(`/members/${number}/readings`, { from: round.start, to: round.end }),
    isScheduled ? get(`/members/${number}/schedule`, { round: id, optional: true }) : null,
    tradesTable(round, number),
  ]);
  const facts = [
    statusBadge(round),
    ` ${MECHANISMS[round.mechanism]}. `,
    h("a", { href: `#/rounds/${id}` }, "See the whole round"),
  ];
  return [
    heading(
      "h2",
      format.roundName(round),
      facts,
      roundStepper(round, (to) => here({ round: to })),
    ),
    columns(
      meterCard(readings, schedule),
      schedule?.level_kwh.some(Boolean) &&
        card("Battery schedule", "When to charge, and when to give back.", batteryChart(schedule)),
    ),
    card("Trades", null, trades),
  ];
}

export async function memberPage(query, number) {
  const path = `/members/${number}`;
  const [period, picker] = periodPicker(query, 30);
  const member = await get(path);
  const [held, bill, round] = await Promise.all([
    get(`${path}/balance`).catch((error) => (error.status === 503 ? null : Promise.reject(error))),
    get(`${path}/bill`, period),
    roundSection(number, query.round),
  ]);
  const days =
    bill.start.length > 0 &&
    `${format.dayRange(bill.start[0], session.latest.last_settled ?? bill.start.at(-1))}.${bill.net_cost.some((cost) => cost < 0) ? " Income is below zero." : ""}`;
  const bills = columns(
    card("Beside the grid alone", days, billChart(bill)),
    statementCard(path, bill),
  );
  bills.classList.add("led");
  return [memberHeading(member, "bill", picker), figures(held, bill.totals), bills, round];
}
