// Energy as ribbons from sellers to buyers. Labels are HTML, so they stay legible at any width.

import { asTable } from "./charts.js";
import { h, svg } from "./dom.js";
import * as format from "./format.js";

const [BARS, LABEL, GAP] = [250, 32, 6]; // pixels: all bars together, the least for a party, between
const [WIDTH, BAR] = [100, 2]; // of the picture, which is stretched to fit

const nameOf = ({ label, kind }) => (kind === "you" ? "You" : label);
const amount = (kwh) => format.energy(kwh).join(" ");
const sum = (values) => values.reduce((total, value) => total + value, 0);
const paint = (tone) => ({ fill: `var(--${tone})` });

// Each party gets a row that holds its label, with its bar in the middle.
function arrange(sides, scale) {
  const needed = (party) => Math.max(party.kwh * scale, LABEL) + GAP;
  const height = Math.max(...sides.map((side) => sum(side.map(needed))));
  const placed = sides.map((side) => {
    const spare = (height - sum(side.map(needed))) / side.length;
    let top = 0;
    return side.map((party) => {
      const [room, size] = [needed(party) + spare, party.kwh * scale];
      top += room;
      return { ...party, room, size, y: top - (room + size) / 2 };
    });
  });
  return [height, ...placed];
}

function ribbon([x0, y0], [x1, y1], size, { tone, title, isStrong }) {
  const bend = (x0 + x1) / 2;
  const there = `M${x0},${y0} C${bend},${y0} ${bend},${y1} ${x1},${y1}`;
  const back = `v${size} C${bend},${y1 + size} ${bend},${y0 + size} ${x0},${y0 + size}z`;
  return svg(
    "path",
    { d: there + back, style: paint(tone), class: isStrong && "strong" },
    svg("title", null, title),
  );
}

const bar = (x, { y, size }, tone) =>
  svg("rect", { x, y, width: BAR, height: Math.max(size, 1), style: paint(tone) });

function frame(label, height, sellers, buyers, shapes, middle) {
  const name = (party) =>
    h(
      "li",
      { class: party.kind, title: party.label, style: { height: `${party.room}px` } },
      h("span", null, nameOf(party)),
      h("small", null, amount(party.kwh)),
    );
  const bars = [
    sellers.map((party) => bar(0, party, party.tone ?? "selling")),
    buyers.map((party) => bar(WIDTH - BAR, party, party.tone ?? "buying")),
  ];
  const view = {
    viewBox: `0 0 ${WIDTH} ${height}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": label,
  };
  return h(
    "div",
    { class: "sankey" },
    h("ul", { "aria-label": "Sellers" }, sellers.map(name)),
    h("div", { style: { height: `${height}px` } }, svg("svg", view, shapes, bars), middle),
    h("ul", { "aria-label": "Buyers" }, buyers.map(name)),
  );
}

export function supplyPicture(supply) {
  const label = "Who supplied whom";
  const most = Math.max(supply.sellers.length, supply.buyers.length);
  const scale = Math.min(BARS, 1.5 * LABEL * most) / sum(supply.sellers.map(({ kwh }) => kwh));
  const [height, sellers, buyers] = arrange([supply.sellers, supply.buyers], scale);
  const [leaving, arriving] = [sellers, buyers].map((side) => side.map(({ y }) => y));
  const ribbons = supply.flows.map(({ seller, buyer, kwh }) => {
    const [from, to, size] = [sellers[seller], buyers[buyer], kwh * scale];
    const ends = [
      [BAR, leaving[seller]],
      [WIDTH - BAR, arriving[buyer]],
    ];
    leaving[seller] += size;
    arriving[buyer] += size;
    const title = `${nameOf(from)} to ${nameOf(to)}: ${amount(kwh)}`;
    return ribbon(...ends, size, {
      tone: "local",
      title,
      isStrong: [from.kind, to.kind].includes("you"),
    });
  });
  const layout = [
    ["Seller", ({ seller }) => nameOf(sellers[seller])],
    ["Buyer", ({ buyer }) => nameOf(buyers[buyer])],
    ["kWh", ({ kwh }) => format.number(kwh, 3), "number"],
  ];
  return h(
    "figure",
    null,
    frame(label, height, sellers, buyers, ribbons),
    asTable(label, layout, supply.flows),
  );
}

export function hubPicture(hub) {
  const grid = (kwh) => (kwh ? [{ label: "The grid", tone: "grid", kwh }] : []);
  const sides = [
    [...hub.sellers, ...grid(hub.grid_import_kwh)],
    [...hub.buyers, ...grid(hub.grid_export_kwh)],
  ];
  const [height, sellers, buyers] = arrange(sides, BARS / sum(sides[0].map(({ kwh }) => kwh)));
  const top = (height - BARS) / 2;
  const spokes = (side, x) => {
    let y = top;
    return side.map((party) => {
      const title = `${nameOf(party)}: ${amount(party.kwh)}`;
      const look = { tone: party.tone ?? "local", title, isStrong: party.kind === "you" };
      y += party.size;
      return ribbon([x, party.y], [WIDTH / 2, y - party.size], party.size, look);
    });
  };
  const shapes = [
    spokes(sellers, BAR),
    spokes(buyers, WIDTH - BAR),
    bar((WIDTH - BAR) / 2, { y: top, size: BARS }, "local"),
  ];
  const middle = h("span", { class: "hub" }, h("small", null, "Hub"), hub.label);
  return frame("Energy through the hub", height, sellers, buyers, shapes, middle);
}
