import { get, session } from "../api.js";
import { energyChart, perStep, priceChart, timeChart } from "../charts.js";
import { card, code, columns, empty, h, heading, tile, tiles } from "../dom.js";
import * as format from "../format.js";
import { periodPicker } from "../place.js";
import { roundsTable } from "./rounds.js";

export function savingTile({ saving, baseline_cost: alone }) {
  const share =
    alone > 0 && saving > 0 && saving <= alone
      ? `${format.percent(saving / alone)} % less than`
      : "compared with";
  const amount = [format.number(saving, Math.abs(saving) < 10_000 ? 2 : 0), format.currency()];
  return tile("Saved", amount, `${share} the grid alone`, saving > 0 ? "good" : "");
}

function figures({ totals, indicators }) {
  const { co2_kg: emitted, co2_avoided_kg: avoided, grid_co2: grid } = indicators;
  const mass = (kg) => format.scaled(kg, "kg", "t");
  return tiles(
    savingTile(totals),
    tile("Traded locally", format.energy(totals.traded_kwh), "from members to members"),
    tile(
      "Self-sufficiency",
      [format.percent(indicators.self_sufficiency), "%"],
      "of metered demand was met by neighbours",
    ),
    tile(
      "Self-consumption",
      [format.percent(indicators.self_consumption), "%"],
      "of metered surplus was used by neighbours",
    ),
    tile(
      avoided < 0 ? "CO₂ added" : "CO₂ avoided",
      mass(Math.abs(avoided)),
      `${mass(emitted).join(" ")} emitted, taking the grid as ${grid} kg/kWh`,
    ),
  );
}

function savingChart({ start, step, saving }) {
  return timeChart({
    label: "Savings",
    starts: start,
    step,
    unit: perStep(format.currency(), step),
    text: format.money,
    stacked: true,
    series: [{ label: "Saved", tone: "local", values: saving }],
  });
}

function nothingYet() {
  const upload = h("a", { href: "#/operator/upload" }, "upload a meter file");
  const hint =
    session.me.role === "operator"
      ? ["Let meters send their readings, ", upload, ", or run ", code("peerwatt settle FILE"), "."]
      : "Energy, prices and savings appear here as soon as the first round's readings are in.";
  return card(null, null, empty("Nothing is settled yet", hint));
}

export async function communityPage(query) {
  const [period, picker] = periodPicker(query, 7);
  const [overview, { rounds }] = await Promise.all([
    get("/overview", period),
    get("/rounds", { limit: 6 }),
  ]);
  const { series } = overview;
  const days =
    overview.rounds &&
    format.dayRange(series.start[0], session.latest.last_settled ?? series.start.at(-1));
  const facts = [format.count(overview.members, "member"), days].filter(Boolean).join(" · ");
  const results = () => [
    figures(overview),
    card("Energy by source", null, energyChart(series, "tall")),
    columns(
      card(
        "Local prices",
        "Inside the band, both sides do better than with the grid.",
        priceChart(series),
      ),
      card(
        "Savings",
        "What the same energy would have cost from the grid, less what it cost.",
        savingChart(series),
      ),
    ),
  ];
  return [
    heading("h1", session.community.name, facts, picker),
    overview.rounds ? results() : nothingYet(),
    rounds.length > 0 &&
      card(
        "Latest rounds",
        null,
        roundsTable(rounds),
        h("p", null, h("a", { href: "#/rounds" }, "All rounds")),
      ),
  ];
}
