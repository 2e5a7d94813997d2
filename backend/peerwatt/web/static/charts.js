// Charts, drawn by Chart.js. Each comes with a legend, and with its figures as a table.

import { session } from "./api.js";
import { fill, h, table } from "./dom.js";
import * as format from "./format.js";

const { Chart } = globalThis;
const waiting = new Map(); // canvases that are not on the page yet

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

document.addEventListener("filled", () => {
  for (const chart of Object.values(Chart.instances))
    if (!chart.canvas.isConnected) chart.destroy();
  Object.assign(Chart.defaults, {
    color: colour("quiet"),
    animation: false,
    maintainAspectRatio: false,
  });
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  for (const [canvas, config] of waiting) {
    if (canvas.isConnected) new Chart(canvas, config);
    if (canvas.isConnected || Date.now() - config.made > 60_000) waiting.delete(canvas);
  }
});

export function axis(title, options = {}) {
  return {
    title: { display: true, text: title },
    border: { display: false },
    grid: { color: ({ tick }) => colour(tick?.value === 0 ? "edge" : "line"), drawTicks: false },
    ...options,
    ticks: {
      padding: 6,
      maxTicksLimit: 9,
      callback: (value) => format.number(value, 0, 4),
      ...options.ticks,
    },
  };
}

// Each key is [label, colour, is a line].
export function legend(keys) {
  const swatch = (tone, isLine) =>
    h("i", { class: isLine && "line", style: { background: `var(--${tone})` } });
  return h(
    "ul",
    { class: "legend" },
    keys.map(([label, ...look]) => h("li", null, swatch(...look), label)),
  );
}

export function asTable(label, layout, rows) {
  const body = h("div");
  const ontoggle = () => fill(body, table(label, layout, rows));
  return h("details", { ontoggle, "data-key": label }, h("summary", null, "Show as a table"), body);
}

export function plot({
  label,
  size = "",
  keys,
  layout,
  rows,
  type,
  data,
  scales,
  tooltip,
  ...rest
}) {
  const canvas = h("canvas", { role: "img", "aria-label": label });
  const { interaction = { mode: "nearest", intersect: false }, plugins = [], indexAxis } = rest;
  const options = {
    scales,
    interaction,
    indexAxis,
    plugins: { legend: { display: false }, tooltip },
  };
  waiting.set(canvas, { type, data, options, plugins, made: Date.now() });
  const picture = h("div", { class: `plot ${size}` }, canvas);
  return h("figure", null, legend(keys), picture, asTable(label, layout, rows));
}

// Which times get a tick, what it says, and the strides that look natural.
function tickRule(starts, step) {
  const days = (Date.parse(starts.at(-1)) - Date.parse(starts[0])) / 86_400_000;
  if (step === "month") return [() => true, format.month];
  if (step === "day")
    return days > 120
      ? [(time) => time.slice(8, 10) === "01", format.month]
      : [() => true, format.shortDay];
  if (days > 1.5) return [(time) => format.clock(time) === "00:00", format.shortDay];
  return [(time) => days < 0.15 || time.slice(14, 16) === "00", format.clock];
}

function timeAxis(starts, step, options) {
  const [isRound, text] = tickRule(starts, step);
  const round = starts.flatMap((time, value) => (isRound(time) ? [{ value }] : []));
  return axis(
    step === "slot" || step === "hour"
      ? `Time in ${session.community.zone}`
      : format.sentence(step),
    {
      ...options,
      grid: { drawOnChartArea: false, offset: false, tickLength: 4, color: colour("edge") },
      afterBuildTicks(scale) {
        const room = Math.max(2, Math.floor(scale.chart.width / (text === format.month ? 95 : 75)));
        const least = Math.ceil(round.length / room);
        const stride = [1, 2, 3, 4, 6, 12].find((size) => size >= least) ?? least;
        scale.ticks = round.filter((_, i) => i % stride === 0);
      },
      ticks: { autoSkip: false, maxRotation: 0, padding: 2, callback: (i) => text(starts[i]) },
    },
  );
}

function dataset({ label, tone, values, as = "bar", below }, isDense) {
  const data = below ? values.map((value) => value && -value) : values;
  const paint = { label, data, backgroundColor: colour(tone), borderColor: colour(tone) };
  const line = {
    ...paint,
    type: "line",
    pointRadius: 0,
    borderWidth: data.length > 150 ? 1.4 : 2,
    borderJoinStyle: "round",
  };
  if (as === "line" || as === "steps") {
    const stepped = as === "steps" && "middle";
    const isLone = ({ dataIndex: i }) => data[i - 1] == null && data[i + 1] == null;
    return {
      ...line,
      stack: label,
      stepped,
      order: -1,
      pointRadius: (point) => (isLone(point) ? 1.5 : 0),
    };
  }

  const edge = { ...line, stepped: "middle", borderWidth: 1 };
  if (as === "edge") return edge;
  if (as === "band") return { ...edge, fill: "+1", backgroundColor: `${colour(tone)}26` };
  // Hundreds of bars would shimmer.
  if (isDense) return { ...edge, borderWidth: 0, fill: "origin", stack: below ? "below" : "above" };
  return { ...paint, type: "bar", maxBarThickness: 44, borderRadius: 2, categoryPercentage: 0.86 };
}

// Each series is { label, tone, values, as, below, unit }. `as` is bar, line, steps, band or edge.
export function timeChart({
  label,
  starts,
  step,
  unit,
  series,
  stacked = false,
  size,
  text = format.rough,
  when,
}) {
  when ??= { day: format.weekday, month: format.month }[step] ?? format.moment;
  const datasets = series.map((one) => dataset(one, stacked && starts.length > 62));
  const hasBars = datasets.some(({ type }) => type === "bar") || starts.length < 3;
  const cells = series.map((one) => [
    `${one.label}, ${one.unit ?? unit}`,
    (i) => text(one.values[i]),
    "number",
  ]);
  return plot({
    label,
    size,
    type: "bar",
    data: { labels: starts, datasets },
    scales: {
      x: timeAxis(starts, step, { stacked, offset: hasBars }),
      y: axis(unit, {
        stacked,
        beginAtZero: true,
        grace: "1%",
      }),
    },
    interaction: { mode: "index", intersect: false },
    tooltip: {
      filter: ({ raw }) => raw != null,
      callbacks: {
        title: ([point]) => (point ? when(starts[point.dataIndex]) : ""),
        label: ({ dataset: { label }, datasetIndex, dataIndex }) =>
          `${label}: ${text(series[datasetIndex].values[dataIndex])} ${series[datasetIndex].unit ?? unit}`,
      },
    },
    keys: series
      .filter(({ as }) => as !== "edge")
      .map(({ key, label, tone, as }) => [
        key ?? label,
        as === "band" ? "feed-in" : tone,
        as === "line" || as === "steps",
      ]),
    layout: [["Start", (i) => when(starts[i])], ...cells],
    rows: [...starts.keys()],
  });
}

export function perStep(unit, step) {
  const minutes = session.community.slot_minutes;
  return `${unit} per ${step !== "slot" ? step : minutes === 60 ? "hour" : `${minutes} min`}`;
}

export function energyChart(series, size) {
  const renewable = series.traded_kwh.map((kwh, i) => kwh && kwh - series.fossil_kwh[i]);
  const hasFossil = series.fossil_kwh.some(Boolean);
  return timeChart({
    label: "Energy by source",
    starts: series.start,
    step: series.step,
    unit: perStep("kWh", series.step),
    stacked: true,
    size,
    series: [
      { label: hasFossil ? "Local, renewable" : "Local", tone: "local", values: renewable },
      hasFossil && { label: "Local, fossil", tone: "fossil", values: series.fossil_kwh },
      { label: "From the grid", tone: "grid", values: series.grid_import_kwh },
      { label: "Fed into the grid", tone: "feed-in", values: series.grid_export_kwh, below: true },
    ].filter(Boolean),
  });
}

export function priceChart(series) {
  const { buyers_price: paid, sellers_price: earned } = series;
  const as = series.start.length > 62 ? "line" : "steps";
  const sides = [
    { label: "Buyers paid", tone: "buying", values: paid, as },
    { label: "Sellers earned", tone: "selling", values: earned, as },
  ];
  const isOnePrice = paid.every((value, i) => value === earned[i]);
  return timeChart({
    label: "Local prices inside the grid's band",
    starts: series.start,
    step: series.step,
    unit: format.priceUnit(),
    text: format.price,
    series: [
      ...(isOnePrice ? [{ label: "Local price", tone: "local", values: paid, as }] : sides),
      {
        label: "Grid price",
        key: "The grid's band",
        tone: "grid",
        values: series.buy,
        as: "band",
      },
      { label: "Feed-in price", tone: "grid", values: series.sell, as: "edge" },
    ],
  });
}
