// A bargain: what the batteries do, who gains, and how the agents came to agree.

import { session } from "../api.js";
import { axis, colour, plot, timeChart } from "../charts.js";
import { card, empty } from "../dom.js";
import * as format from "../format.js";

export function batteryChart(schedule, size) {
  const power = (values) => values.map((kwh) => (kwh * 60) / session.community.slot_minutes);
  return timeChart({
    label: "Battery schedule",
    starts: schedule.start,
    step: "slot",
    unit: "kW, and kWh stored",
    size,
    stacked: true,
    series: [
      { label: "Stored", tone: "battery", values: schedule.level_kwh, unit: "kWh", as: "line" },
      { label: "Charging", tone: "buying", values: power(schedule.charge_kwh), unit: "kW" },
      {
        label: "Discharging",
        tone: "selling",
        values: power(schedule.discharge_kwh),
        unit: "kW",
        below: true,
      },
    ],
  });
}

function gainsChart(gains) {
  const name = ({ label, you }) => (you ? "You" : (label ?? "A neighbour"));
  const [unit, gap] = [format.currency(), gains.length > 100 ? 1 : 0.85];
  const tones = gains.map(({ you }) => colour(you ? "ink" : "local"));
  const bars = {
    data: gains.map(({ gain }) => gain),
    backgroundColor: tones,
    barPercentage: gap,
    categoryPercentage: 1,
  };
  return plot({
    label: "Each member's gain",
    type: "bar",
    data: { labels: gains.map(name), datasets: [{ ...bars, maxBarThickness: 44 }] },
    scales: {
      x: axis(`${format.count(gains.length, "member")}, by gain`, {
        grid: { display: false },
        ticks: { display: false },
      }),
      y: axis(unit, { beginAtZero: true }),
    },
    interaction: { mode: "index", intersect: false },
    tooltip: { callbacks: { label: ({ raw }) => `${format.price(raw)} ${unit}` } },
    keys: gains.some(({ you }) => you)
      ? [
          ["You", "ink"],
          ["Neighbours", "local"],
        ]
      : [["Gain", "local"]],
    layout: [
      ["Member", name],
      [`Gain, ${unit}`, ({ gain }) => format.price(gain), "number"],
    ],
    rows: gains,
  });
}

function convergenceChart(residuals) {
  const rows = residuals.map((row, i) => ({ ...row, iteration: i + 1 }));
  const line = (label, key, tone) =>
    ["exchanges", "payments"].map((stage) => ({
      label: `${label}, ${stage}`,
      data: rows
        .filter((row) => row.stage === stage && row[key] > 1e-12)
        .map((row) => ({ x: row.iteration, y: row[key] })),
      borderColor: colour(tone),
      backgroundColor: colour(tone),
      borderDash: stage === "payments" ? [4, 3] : [],
      borderWidth: 2,
      pointRadius: 0,
      showLine: true,
    }));
  const powers = (value) => (Math.log10(value).toFixed(6) % 1 ? null : value.toExponential(0));
  return plot({
    label: "Residuals by iteration",
    type: "scatter",
    data: { datasets: [...line("Imbalance", "primal", "ink"), ...line("Change", "dual", "grid")] },
    scales: {
      x: axis("Iteration", { beginAtZero: true, ticks: { precision: 0 } }),
      y: axis("Residual (root mean square)", { type: "logarithmic", ticks: { callback: powers } }),
    },
    tooltip: {
      callbacks: { label: ({ dataset, raw }) => `${dataset.label}: ${raw.y.toExponential(1)}` },
    },
    keys: [
      ["Imbalance (primal)", "ink", true],
      ["Change (dual)", "grid", true],
    ],
    layout: [
      ["Iteration", ({ iteration }) => iteration],
      ["Stage", ({ stage }) => stage],
      ["Primal", ({ primal }) => primal.toExponential(2), "number"],
      ["Dual", ({ dual }) => dual.toExponential(2), "number"],
    ],
    rows,
  });
}

export function bargainCards({ batteries, gains, residuals }) {
  const stores = batteries
    ? [`The sum over ${format.count(batteries.count, "home")}.`, batteryChart(batteries, "tall")]
    : [
        null,
        empty(
          "No batteries to show",
          "Members see their sum once there are three, so that it gives none away.",
        ),
      ];
  const own = gains.find(({ you }) => you);
  const yours = own ? ` You gain ${format.money(own.gain)} ${format.currency()}.` : "";
  const talks = "Members' agents agree first on energy, then on payments (dashed).";
  return [
    card("Battery schedules", ...stores),
    card("Gains", `What each member wins over acting alone.${yours}`, gainsChart(gains)),
    // The central solver has no iterations to show.
    residuals.length > 0 && card("Convergence", talks, convergenceChart(residuals)),
  ];
}
