// Numbers and times as text. The server sends times in the community's zone, and they stay in it.

import { session } from "./api.js";

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

export function number(value, least = 0, most = least) {
  if (value == null) return "–";
  const digits = { minimumFractionDigits: least, maximumFractionDigits: most };
  return (Number(value.toFixed(most)) + 0).toLocaleString("en", digits).replace("-", "−");
}

export const rough = (value) =>
  number(value, Math.abs(value) >= 100 || !value ? 0 : Math.abs(value) >= 1 ? 1 : 2);
export const money = (value) => number(value, 2);
export const price = (value) => number(value, 2, 4);
export const percent = (share) => (share == null ? "–" : number(100 * share));
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");

export const currency = () => session.community.currency || "tokens";
export const priceUnit = () => `${currency()}/kWh`;

// A value and its unit, in the larger unit once it has five digits.
export const scaled = (value, unit, thousand) =>
  Math.abs(value) >= 10_000 ? [rough(value / 1000), thousand] : [rough(value), unit];
export const energy = (kwh) => scaled(kwh, "kWh", "MWh");

const midnight = (time) => new Date(`${time.slice(0, 10)}T00:00Z`);

export const clock = (time) => time.slice(11, 16);
export const monthName = (time) => MONTHS[time.slice(5, 7) - 1];
export const month = (time) => `${monthName(time)} ${time.slice(0, 4)}`;
export const shortDay = (time) => `${Number(time.slice(8, 10))} ${monthName(time)}`;
export const day = (time) => `${shortDay(time)} ${time.slice(0, 4)}`;
export const weekday = (time) => `${WEEKDAYS[midnight(time).getUTCDay()]} ${day(time)}`;
export const moment = (time) => `${day(time)}, ${clock(time)}`;

export function addDays(time, days) {
  return new Date(midnight(time).getTime() + days * 86_400_000).toISOString().slice(0, 10);
}

export function dayRange(first, last) {
  if (day(first) === day(last)) return weekday(first);
  return `${first.slice(0, 4) === last.slice(0, 4) ? shortDay(first) : day(first)} to ${day(last)}`;
}

export const roundName = ({ start }) =>
  session.community.round_slots ? moment(start) : weekday(start);

// When the clocks go back an hour comes twice, and only the offset tells the two apart.
export function slotNames(times) {
  const clocks = times.map(clock);
  const repeats = (text) => clocks.indexOf(text) !== clocks.lastIndexOf(text);
  return clocks.map((text, i) => (repeats(text) ? `${text} (UTC${times[i].slice(19)})` : text));
}
