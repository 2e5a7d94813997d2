import { get } from "../api.js";
import { energyChart, priceChart } from "../charts.js";
import { badge, card, code, columns, empty, heading, longTable, tile, tiles } from "../dom.js";
import * as format from "../format.js";
import { roundStepper } from "../place.js";
import { supplyPicture } from "../sankey.js";
import { savingTile } from "./community.js";
import { mechanismCards } from "./mechanisms.js";
import { MECHANISMS, STATUSES, statusBadge } from "./rounds.js";
import { tradesTable } from "./trades.js";

function transactions(round) {
  const rows = [
    { what: "Terms", hash: round.terms_transaction },
    ...round.revisions.flatMap(({ revision, stage, held, transactions }) =>
      transactions.map((hash) => ({
        what: `Revision ${revision}, ${stage}`,
        hash,
        held,
        counts: revision === round.revision,
      })),
    ),
  ];
  const state = ({ held, counts }) =>
    held ? badge("Held", "bad") : counts && badge("In force", "good");
  const layout = [
    ["Holds", ({ what }) => what],
    ["State", state],
    ["Hash", ({ hash }) => code(hash), "prose"],
  ];
  return card(
    "Transactions",
    "Anyone can look these up on the chain.",
    longTable("Transactions", layout, rows, 6),
  );
}

async function results(round, query) {
  const [explanation, trades] = await Promise.all([
    mechanismCards(round, query),
    tradesTable(round),
  ]);
  const { totals, supply, series } = round;
  const isPlan =
    round.revisions.find(({ revision }) => revision === round.revision).stage === "plan";
  const metered = (kwh) => (isPlan ? ["–"] : format.energy(kwh));
  const flows = supply.flows.length
    ? supplyPicture(supply)
    : empty("No local trade", "Everyone dealt with the grid.");
  return [
    tiles(
      savingTile(isPlan ? { saving: totals.saving } : totals), // a plan is only a part of the bill
      tile("Traded locally", format.energy(totals.traded_kwh), "from members to members"),
      tile(
        "From the grid",
        metered(totals.grid_import_kwh),
        isPlan ? "known after delivery" : "what neighbours did not cover",
      ),
      tile(
        "Fed into the grid",
        metered(totals.grid_export_kwh),
        isPlan ? "known after delivery" : "what neighbours did not take",
      ),
    ),
    columns(
      card(
        "Who supplied whom",
        "Sellers on the left and buyers on the right, over the whole round.",
        flows,
      ),
      explanation[0],
    ),
    explanation.length > 1 && columns(explanation.slice(1)),
    columns(
      card("Energy by source", null, energyChart(series)),
      card("Local prices", null, priceChart(series)),
    ),
    card("Trades", "Every line of the ledger, in order of time.", trades),
  ];
}

export async function roundPage(query, id) {
  const round = await get(`/rounds/${id}`);
  const meaning = STATUSES[round.status][1];
  const facts = [statusBadge(round), ` ${MECHANISMS[round.mechanism]}. `, round.totals && meaning];
  return [
    heading(
      "h1",
      format.roundName(round),
      facts,
      roundStepper(round, (to) => `#/rounds/${to}`),
    ),
    round.totals
      ? await results(round, query)
      : card(null, null, empty("No result to show", meaning)),
    transactions(round),
  ];
}
