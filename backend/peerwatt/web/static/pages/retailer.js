// A retailer's round: the map of service areas, and the tariffs.

import { session } from "../api.js";
import { axis, colour, plot, timeChart } from "../charts.js";
import { card, empty } from "../dom.js";
import * as format from "../format.js";

function areaMap({ homes, links }) {
  if (!homes.length) return empty("No map", "The forecasts give no position to draw.");
  const point = (home) => ({ x: home.km[0], y: home.km[1], home });
  const size = homes.length > 200 ? 2 : 5;
  const dots = (tone, chosen) => ({
    data: homes.filter(chosen).map(point),
    backgroundColor: colour(tone),
    borderColor: ({ raw }) => colour(raw?.home.you ? "ink" : "card"),
    borderWidth: ({ raw }) => (raw?.home.you ? 3 : size / 5),
    pointRadius: ({ raw }) => (raw?.home.you ? 8 : size),
  });
  const areas = {
    id: "areas",
    beforeDatasetsDraw({ ctx, scales: { x, y } }) {
      const pixel = (i) => [x.getPixelForValue(homes[i].km[0]), y.getPixelForValue(homes[i].km[1])];
      Object.assign(ctx, { strokeStyle: `${colour("local")}99`, lineWidth: size / 4 });
      ctx.beginPath();
      for (const [seller, buyer] of links) {
        ctx.moveTo(...pixel(seller));
        ctx.lineTo(...pixel(buyer));
      }
      ctx.stroke();
    },
  };
  // Both axes span the same distance, so that the map is not stretched.
  const bounds = [0, 1].map((i) =>
    [Math.min, Math.max].map((pick) => pick(...homes.map(({ km }) => km[i]))),
  );
  const reach = 0.56 * Math.max(0.1, ...bounds.map(([low, high]) => high - low));
  const around = ([low, high]) => ({
    min: (low + high) / 2 - reach,
    max: (low + high) / 2 + reach,
    ticks: { includeBounds: false },
  });
  const name = (home) => (home.you ? "You" : (home.label ?? "A neighbour"));
  return plot({
    label: "Map of the service areas",
    size: "map",
    type: "scatter",
    data: {
      datasets: [dots("selling", (home) => home.sells), dots("buying", (home) => !home.sells)],
    },
    scales: { x: axis("km east", around(bounds[0])), y: axis("km north", around(bounds[1])) },
    plugins: [areas],
    tooltip: { callbacks: { label: ({ raw }) => name(raw.home) } },
    keys: [
      ["Prosumer", "selling"],
      ["Consumer", "buying"],
      ["May supply", "local", true],
      homes.some(({ you }) => you) && ["You", "ink"],
    ].filter(Boolean),
    layout: [
      ["Prosumer", ([seller]) => name(homes[seller])],
      ["May supply", ([, buyer]) => name(homes[buyer])],
    ],
    rows: links,
  });
}

export function retailerCards(picture) {
  const { tariffs } = picture;
  const series = [
    { label: "Retail", tone: "buying", values: tariffs.retail, as: "steps" },
    { label: "Between neighbours", tone: "local", values: tariffs.peer, as: "steps" },
    { label: "Feed-in", tone: "selling", values: tariffs.feed_in, as: "steps" },
  ];
  const unit = format.priceUnit();
  const chart = timeChart({
    label: "Tariffs",
    starts: tariffs.start,
    step: "slot",
    unit,
    text: format.price,
    series,
  });
  const whose = session.me.role === "operator" ? "" : " You see your own area.";
  const fees = `Network fees: ${format.price(tariffs.duos)} ${unit} on grid energy, ${format.price(tariffs.luos)} on local energy.`;
  return [
    card(
      "Service areas",
      `A prosumer sells only to the neighbours in their area.${whose}`,
      areaMap(picture),
    ),
    card("The retailer's tariffs", fees, chart),
  ];
}
