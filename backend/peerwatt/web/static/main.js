// Finds the page for the address, and draws it again when the chain has news.

import { get, loadSession, send, session } from "./api.js";
import { button, card, code, empty, fill, h, links } from "./dom.js";
import { communityPage } from "./pages/community.js";
import { linksPage } from "./pages/links.js";
import { memberPage } from "./pages/member.js";
import { operatorPage } from "./pages/operator.js";
import { ordersPage } from "./pages/orders.js";
import { roundPage } from "./pages/round.js";
import { roundsPage } from "./pages/rounds.js";
import { signInPage } from "./pages/sign_in.js";
import { uploadPage } from "./pages/upload.js";
import { currentPlace } from "./place.js";

const POLL_MILLISECONDS = 3000;
const QUIET_POLLS = 10; // the oracle's heartbeat and members' balances change without an event

// The path, its page, and whether it is redrawn unasked.
const ROUTES = [
  [/^\/$/, communityPage, true],
  [/^\/rounds$/, roundsPage, true],
  [/^\/rounds\/(\d+)$/, roundPage, true],
  [/^\/members\/(\d+)$/, memberPage, true],
  [/^\/members\/(\d+)\/orders$/, ordersPage, true],
  [/^\/operator$/, operatorPage, true],
  [/^\/operator\/upload$/, uploadPage, false],
  [/^\/operator\/links$/, linksPage, false],
  [/^\/sign-in$/, () => signInPage(), false],
];

const main = document.querySelector("main");
const part = (id) => document.getElementById(id);
const shown = { turn: 0, path: null, isLive: false, position: null, polls: 0 };

function drawFrame(path) {
  const { me, community } = session;
  const own = me.member && `/members/${me.member.number}`;
  const isOperator = me.role === "operator";
  const entries = [
    ["Community", "#/", path === "/"],
    ["Rounds", "#/rounds", path.startsWith("/rounds")],
    own && ["My energy", `#${own}`, path.startsWith("/members")],
    isOperator && ["Operator", "#/operator", /^\/(operator|members)/.test(path)],
  ];
  fill(part("navigation"), links(entries.filter(Boolean)));
  const who = h(
    "span",
    { class: "quiet" },
    isOperator ? "Operator" : me.member?.name || me.member?.id,
  );
  const signIn = h("a", { class: "button", href: "#/sign-in" }, "Sign in");
  fill(part("account"), me.role === "public" ? signIn : [who, button("Sign out", signOut)]);
  const { clearinghouse, chain_id: chain } = community.contracts;
  fill(
    part("footer"),
    `Times are in ${community.zone}. Settled on chain ${chain} by `,
    code(clearinghouse),
  );
}

async function signOut() {
  await send("DELETE", "/auth/session");
  history.replaceState(null, "", "#/");
  await start();
}

async function content(path, query) {
  const [pattern, page, isLive] = ROUTES.find(([pattern]) => pattern.test(path)) ?? [];
  if (!page) return [card(null, null, empty("There is no such page", "Choose one above."))];
  const isPrivate = /^\/(operator|members)/.test(path);
  if (isPrivate && session.me.role === "public") return [signInPage()];
  try {
    return [await page(query, ...path.match(pattern).slice(1).map(Number)), isLive];
  } catch (error) {
    if (error.status === undefined) throw error;
    if (error.status !== 401)
      return [card(null, null, empty("This cannot be shown", error.message)), isLive];
    session.me = { role: "public" };
    return [signInPage("Your session has ended.")];
  }
}

// Swaps the page, and keeps the keyboard's place in it.
function replacePage(page) {
  const controls = () => [
    ...document.querySelectorAll("a, button, input, select, summary, [tabindex]"),
  ];
  const nameOf = (element) => element.tagName + (element.ariaLabel ?? element.textContent);
  const focused = document.activeElement;
  const alike = () => controls().filter((element) => nameOf(element) === nameOf(focused));
  const place = alike().indexOf(focused);
  const open = [...main.querySelectorAll("details[open]")].map((details) => details.dataset.key);
  drawFrame(shown.path);
  fill(main, page);
  for (const details of main.querySelectorAll("details"))
    details.open ||= open.includes(details.dataset.key);
  alike()[place]?.focus({ preventScroll: true });
}

const isInUse = () =>
  main.querySelector("[data-keep], [aria-disabled], input:focus, select:focus") ||
  !getSelection().isCollapsed;

async function draw({ unasked = false } = {}) {
  const [turn, { path, query }, { position }] = [++shown.turn, currentPlace(), session.latest];
  if (!unasked) main.ariaBusy = "true";
  const [page, isLive] = await content(path, query);
  if (turn !== shown.turn || (unasked && isInUse())) return;
  const hasMoved = shown.path !== null && path !== shown.path;
  const isSameKind = hasMoved && path.replace(/\d+/, "") === shown.path.replace(/\d+/, "");
  Object.assign(shown, { path, isLive, position, polls: 0 });
  replacePage(page);
  document.title = `${main.querySelector("h1")?.textContent ?? session.community.name} · peerwatt`;
  main.ariaBusy = "false";
  if (hasMoved && !isSameKind) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}

async function start() {
  const token = location.hash.match(/^#link=(.*)/)?.[1];
  let refusal = null;
  if (token) {
    history.replaceState(null, "", "#/");
    await send("POST", "/auth/link", { token }).catch((error) => (refusal = error.message));
  }
  await loadSession();
  if (refusal) {
    history.replaceState(null, "", "#/sign-in");
    shown.path = "/sign-in";
    replacePage(signInPage(refusal));
    main.ariaBusy = "false";
    return;
  }
  const { member } = session.me;
  const hasArrived = token || (location.hash === "#/sign-in" && session.me.role !== "public");
  if (hasArrived) history.replaceState(null, "", member ? `#/members/${member.number}` : "#/");
  await draw();
}

async function poll() {
  try {
    if (!session.latest) await start();
    else if (!document.hidden) {
      session.latest = await get("/latest");
      const isStale = session.latest.position !== shown.position || ++shown.polls > QUIET_POLLS;
      if (isStale && shown.isLive && main.ariaBusy === "false" && !isInUse())
        await draw({ unasked: true });
    }
    part("offline").hidden = true;
  } catch (error) {
    if (error.status === undefined) throw error;
    part("offline").hidden = false;
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

part("skip").addEventListener("click", () => main.focus());
addEventListener("hashchange", () =>
  location.hash.startsWith("#link=") || !session.latest ? start() : draw(),
);
addEventListener("signed-in", start);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => shown.isLive && draw());
poll();
