import { get } from "../api.js";
import {
  badge,
  card,
  choices,
  code,
  empty,
  fill,
  h,
  heading,
  longTable,
  notice,
  stack,
  tile,
  tiles,
} from "../dom.js";
import * as format from "../format.js";
import { here, remember } from "../place.js";

const STALE_HEARTBEAT_SECONDS = 120;

const FILTERS = {
  all: ["All", () => true],
  silent: ["Silent", ({ silent }) => silent],
  debt: ["In debt", ({ balance }) => balance < 0],
};

export function operatorHeading(tab) {
  const tabs = [
    ["Overview", ""],
    ["Upload readings", "/upload"],
    ["Links", "/links"],
  ];
  return [
    heading("h1", "Operator"),
    choices(
      "tabs",
      "Operator",
      tabs.map(([label, path]) => [label, `#/operator${path}`, path === tab]),
    ),
  ];
}

function ago(seconds) {
  const [size, unit] = [
    [86_400, "day"],
    [3600, "hour"],
    [60, "minute"],
  ].find(([size]) => seconds >= size) ?? [1, "second"];
  return `${format.count(Math.max(0, Math.floor(seconds / size)), unit)} ago`;
}

function oracleTiles({ heartbeat_age: age, pending_transactions: pending, chain }) {
  const isRunning = age != null && age < STALE_HEARTBEAT_SECONDS;
  const amount = (value) => [format.money(value), format.currency()];
  const blocks = (lag) => (lag ? `${format.count(lag, "block")} behind` : "Up to date");
  return tiles(
    tile(
      "Oracle",
      [isRunning ? "Running" : "Not running"],
      age == null ? "it has never reported" : `last reported ${ago(age)}`,
      isRunning ? "good" : "bad",
    ),
    tile(
      "Chain",
      [chain ? blocks(chain.index_lag) : "No answer"],
      `${format.count(pending, "transaction")} pending`,
      chain ? "" : "bad",
    ),
    chain &&
      tile(
        "Reserve",
        amount(chain.reserve),
        `backs debts; ${format.money(chain.free_reserve)} is free`,
      ),
    chain && tile("Bond", amount(chain.bond), "pays those who prove a bill wrong"),
  );
}

function memberTiles({ members, newest_reading: newest }, now) {
  const [silent, debtors] = ["silent", "debt"].map((name) => members.filter(FILTERS[name][1]));
  const owed = -debtors.reduce((total, { balance }) => total + balance, 0);
  const prosumers = members.filter(({ role }) => role === "prosumer").length;
  return tiles(
    tile(
      "Members",
      [format.number(members.length)],
      `${format.count(prosumers, "prosumer")} among them`,
    ),
    tile(
      "Silent meters",
      [format.number(silent.length)],
      "have fallen behind the others",
      silent.length ? "bad" : "",
    ),
    tile(
      "Debts",
      [format.money(owed), format.currency()],
      `owed by ${format.count(debtors.length, "member")}`,
    ),
    tile(
      "Newest reading",
      [newest ? format.shortDay(newest) : "–", newest && format.clock(newest)],
      newest ? ago(now - Date.parse(newest) / 1000) : "none has arrived",
    ),
  );
}

function membersTable(members, hasReadings) {
  const lastReading = ({ last_reading: last, silent, left }) => [
    last ? format.moment(last) : hasReadings ? "None for a week" : "–",
    " ",
    silent ? badge("Silent", "bad") : left && badge("Left"),
  ];
  const layout = [
    ["Member", ({ id, number }) => h("a", { href: `#/members/${number}` }, id)],
    members.some(({ name }) => name) && ["Name", ({ name }) => name, "wide-only"],
    ["On the chain", ({ number }) => `#${number}`, "wide-only"],
    [
      "Role",
      ({ role, source }) => format.sentence(role) + (source === "fossil" ? ", fossil" : ""),
      "wide-only",
    ],
    ["Last reading", lastReading],
    [`Balance, ${format.currency()}`, ({ balance }) => format.money(balance), "number"],
  ];
  return longTable("Members", layout.filter(Boolean), members);
}

function membersCard({ members, newest_reading: newest }, query) {
  if (!members.length) {
    const upload = h("a", { href: "#/operator/upload" }, "upload a meter file");
    return card(
      "Members",
      null,
      empty(
        "No members yet",
        "Run ",
        code("peerwatt member add"),
        ", or ",
        upload,
        " and register its meters.",
      ),
    );
  }
  const only = Object.hasOwn(FILTERS, query.only) ? query.only : "all";
  const chosen = members.filter(FILTERS[only][1]);
  if (only === "debt") chosen.sort((one, other) => one.balance - other.balance);
  const search = h("input", {
    type: "search",
    placeholder: "Name, id or meter",
    "aria-label": "Find a member",
    value: query.find,
  });
  const list = stack();
  function show() {
    const text = search.value.trim().toLowerCase();
    const found = chosen.filter(({ id, name, meters, number }) =>
      [id, name, `#${number}`, ...meters].join("\n").toLowerCase().includes(text),
    );
    fill(
      list,
      found.length ? membersTable(found, newest) : empty("Nobody", "No member fits this choice."),
    );
  }
  search.addEventListener("input", () => {
    remember({ find: search.value });
    show();
  });
  show();
  const filters = Object.entries(FILTERS).map(([name, [label]]) => [
    label,
    here({ only: name, find: null }),
    name === only,
  ]);
  return card(
    "Members",
    null,
    h("div", { class: "heading" }, choices("segments", "Show", filters), search),
    list,
  );
}

export async function operatorPage(query) {
  const [oracle, { time }] = await Promise.all([get("/oracle"), get("/community")]);
  const members = oracle.chain && (await get("/members"));
  return [
    operatorHeading(""),
    oracle.failures.map(({ start, reason }) =>
      notice(`The round of ${format.moment(start)} is stuck: ${reason}`, "bad"),
    ),
    oracleTiles(oracle),
    members && [memberTiles(members, time), membersCard(members, query)],
  ];
}
