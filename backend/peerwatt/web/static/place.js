// What a page shows is kept in its address, so that it can be reloaded and passed on.

import { get, session, withQuery } from "./api.js";
import { choices, h, row } from "./dom.js";
import * as format from "./format.js";

const PERIODS = { Day: 1, Week: 7, Month: 30, Year: 365, All: 0 };

export function currentPlace() {
  const [path, query] = location.hash.slice(1).split("?");
  return { path: path || "/", query: Object.fromEntries(new URLSearchParams(query)) };
}

export function here(changes) {
  const { path, query } = currentPlace();
  return withQuery(`#${path}`, { ...query, ...changes });
}

// Remember a choice that the page has already drawn.
export const remember = (changes) => history.replaceState(null, "", here(changes));

// A period ends with the last settled day, so that old files show as well as today does.
export function periodPicker(query, usual) {
  const days = Object.values(PERIODS).find((days) => String(days) === query.days) ?? usual;
  const last = session.latest.last_settled;
  const entries = Object.entries(PERIODS).map(([label, value]) => [
    label,
    here({ days: value }),
    value === days,
  ]);
  const period = { from: last && days ? format.addDays(last, 1 - days) : null };
  return [period, last && choices("segments", "Period", entries)];
}

// Steps from a round to its neighbours, or to a date.
export function roundStepper(round, addressOf) {
  const step = (label, arrow, to) =>
    to == null
      ? h("span", { class: "button", "aria-hidden": "true" }, arrow)
      : h("a", { class: "button", href: addressOf(to), "aria-label": label }, arrow);
  async function onchange({ target }) {
    if (target.value < "1990") return; // the year is still being typed
    const { rounds } = await get("/rounds", {
      from: target.value,
      to: format.addDays(target.value, 1),
      limit: 1,
    });
    target.setCustomValidity(rounds.length ? "" : "There is no round on this day.");
    if (target.reportValidity()) location.hash = addressOf(rounds[0].round);
  }
  const date = h("input", {
    type: "date",
    value: round.start.slice(0, 10),
    max: "2099-12-31",
    "aria-label": "Day",
    onchange,
  });
  return row(
    step("Earlier round", "←", round.previous),
    date,
    step("Later round", "→", round.next),
  );
}
