// The cards that explain how each mechanism came to a round's result.

import { get, session } from "../api.js";
import { axis, colour, plot } from "../charts.js";
import { card, empty, fill, h, notice, quiet, row, stack } from "../dom.js";
import * as format from "../format.js";
import { remember } from "../place.js";
import { hubPicture } from "../sankey.js";
import { bargainCards } from "./bargain.js";
import { retailerCards } from "./retailer.js";

// One slot of a round, with a slider to choose it.
function slotView(round, first, draw) {
  const names = format.slotNames(round.series.start);
  const [view, time] = [stack(draw(first)), h("strong", null, names[first.slot - round.round])];
  const range = { min: 0, max: round.slots - 1, value: first.slot - round.round };
  const slider = h("input", {
    type: "range",
    ...range,
    "aria-label": "Slot",
    "aria-valuetext": time.textContent,
  });
  let isLoading = false;
  slider.addEventListener("input", async () => {
    time.textContent = slider.ariaValueText = names[slider.value];
    if (isLoading) return;
    isLoading = true;
    for (let drawn; drawn !== slider.value;) {
      drawn = slider.value;
      const slot = round.round + Number(drawn);
      const picture = get(`/rounds/${round.round}/picture`, { slot });
      fill(view, await picture.then(draw, (error) => notice(error.message, "bad")));
      if (slider.isConnected) remember({ slot });
    }
    isLoading = false;
  });
  return [row(time, slider), view];
}

function hubCards(picture, round) {
  const draw = ({ hub }) =>
    hub ? hubPicture(hub) : empty("No hub in this slot", "It takes both a seller and a buyer.");
  const about =
    "In each slot the largest seller collects the surplus, serves the buyers, and settles the rest with the grid.";
  return [card("The hub", about, slotView(round, picture, draw))];
}

function curvesChart({ supply, demand, traded_kwh: traded, shift_kwh: shift, price }, isPool) {
  if (!supply.length && !demand.length) return empty("No orders", "Nobody bid for this slot.");
  const curve = (label, tone, steps) => ({
    label,
    data: steps.flatMap((step) => [step.from_kwh, step.to_kwh].map((x) => ({ x, y: step.price }))),
    borderColor: colour(tone),
    backgroundColor: colour(tone),
    borderWidth: 2,
    pointRadius: 0,
    showLine: true,
  });
  const start = isPool ? 0 : shift;
  const tradedZone = {
    id: "traded",
    beforeDatasetsDraw({ ctx, chartArea, scales: { x } }) {
      const [left, right] = [start, start + traded].map((kwh) => x.getPixelForValue(kwh));
      ctx.fillStyle = `${colour("local")}2e`;
      ctx.fillRect(left, chartArea.top, right - left, chartArea.height);
    },
  };
  const unit = format.priceUnit();
  const chart = plot({
    label: "Supply and demand curves",
    size: "tall",
    type: "scatter",
    data: { datasets: [curve("Supply", "selling", supply), curve("Demand", "buying", demand)] },
    scales: {
      x: axis("kWh, summed over orders", { beginAtZero: true }),
      y: axis(unit, { grace: "5%" }),
    },
    plugins: [tradedZone],
    tooltip: {
      callbacks: {
        label: ({ dataset, raw }) =>
          `${dataset.label}: ${format.price(raw.y)} ${unit} at ${format.rough(raw.x)} kWh`,
      },
    },
    keys: [
      ["Supply", "selling", true],
      ["Demand", "buying", true],
      ["Traded", "local"],
    ],
    layout: [
      ["Side", ({ side }) => side],
      ["From, kWh", (step) => format.number(step.from_kwh, 3), "number"],
      ["To, kWh", (step) => format.number(step.to_kwh, 3), "number"],
      [unit, (step) => format.price(step.price), "number"],
    ],
    rows: [
      ...supply.map((step) => ({ ...step, side: "Supply" })),
      ...demand.map((step) => ({ ...step, side: "Demand" })),
    ],
  });
  const shifted = shift
    ? `, with supply shifted by ${format.rough(shift)} kWh`
    : ", with no shift needed";
  const how = isPool ? ` at ${format.price(price)} ${unit}` : shifted;
  return [
    quiet(traded ? `${format.rough(traded)} kWh traded${how}.` : "Nothing traded in this slot."),
    chart,
  ];
}

function curveCards(picture, round) {
  const isPool = round.mechanism === "pool";
  const about = isPool
    ? "All trade at one price, where the curves cross."
    : "Supply is shifted to the right until no bid lies below its offer, which trades the most energy.";
  return [
    card(
      "Supply and demand",
      about,
      slotView(round, picture, ({ curves }) => curvesChart(curves, isPool)),
    ),
  ];
}

function shareCards({ shares }) {
  const name = ({ label, kind }) => (kind === "you" ? "You" : label);
  const covered = shares.map((party) => (100 * party.shared_kwh) / party.kwh);
  const bars = (label, tone, data) => ({
    label,
    data,
    backgroundColor: colour(tone),
    maxBarThickness: 22,
  });
  const short = (i) => name(shares[i]).replace(/^(.{16}).{2,}/u, "$1…");
  const chart = plot({
    label: "The share of each member's demand that was met locally",
    size: "tall",
    type: "bar",
    indexAxis: "y",
    data: {
      labels: shares.map(name),
      datasets: [
        bars("Shared", "local", covered),
        bars(
          "From the grid",
          "grid",
          covered.map((share) => 100 - share),
        ),
      ],
    },
    scales: {
      x: axis("% of demand", { stacked: true, max: 100 }),
      y: { stacked: true, grid: { display: false }, ticks: { autoSkip: false, callback: short } },
    },
    tooltip: {
      callbacks: { label: ({ dataset, raw }) => `${dataset.label}: ${format.number(raw)} %` },
    },
    keys: [
      ["Shared", "local"],
      ["From the grid", "grid"],
    ],
    layout: [
      ["Member", name],
      ["Demand, kWh", ({ kwh }) => format.rough(kwh), "number"],
      ["Shared, kWh", ({ shared_kwh: kwh }) => format.rough(kwh), "number"],
    ],
    rows: shares,
  });
  return [
    card(
      "The shares",
      "A key divides each slot's surplus among those who draw energy in it.",
      chart,
    ),
  ];
}

const CARDS = {
  sdr: hubCards,
  sharing: shareCards,
  auction: curveCards,
  pool: curveCards,
  bargain: bargainCards,
  retailer: retailerCards,
};

export async function mechanismCards(round, { slot }) {
  const picture = await get(`/rounds/${round.round}/picture`, { slot });
  if (Object.keys(picture).length) return CARDS[round.mechanism](picture, round);
  const why =
    session.me.role === "public"
      ? empty(
          "For members",
          "Orders and schedules are not on the chain. ",
          h("a", { href: "#/sign-in" }, "Sign in"),
          " to see them.",
        )
      : empty("No plan", "The round had no forecasts, or could not be cleared.");
  return [card("How it was cleared", null, why)];
}
