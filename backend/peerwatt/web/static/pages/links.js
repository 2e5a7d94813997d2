import { get, send } from "../api.js";
import {
  attempt,
  button,
  card,
  code,
  empty,
  fill,
  h,
  longTable,
  notice,
  row,
  select,
  stack,
} from "../dom.js";
import * as format from "../format.js";
import { operatorHeading } from "./operator.js";

function newLink(url, who) {
  const copy = button("Copy", async () => {
    await navigator.clipboard.writeText(url);
    copy.textContent = "Copied";
  });
  return [
    notice(`Send this to ${who} privately. It cannot be shown again.`),
    row(code(url), navigator.clipboard && copy),
  ];
}

export async function linksPage() {
  const [{ members }, { links }] = await Promise.all([get("/members"), get("/links")]);
  const [list, made, status] = [stack(), stack(), stack()];
  const reload = async () => show((await get("/links")).links);
  function show(links) {
    const revoke = ({ id }) =>
      button(
        "Revoke",
        attempt(status, () => send("DELETE", `/links/${id}`).then(reload)),
      );
    const layout = [
      ["For", ({ member }) => member ?? h("strong", null, "Operator")],
      ["Created", ({ created }) => format.moment(created), "wraps"],
      ["Id", ({ id }) => code(id), "wide-only"],
      ["Change", revoke, "number"],
    ];
    fill(
      list,
      links.length
        ? longTable("Links", layout, links.reverse())
        : empty("No links", "Only wallets can sign in."),
    );
  }
  const options = members.map(({ number, id, name }) => [number, name ? `${id}, ${name}` : id]);
  const who = select({ "aria-label": "For" }, [...options, ["", "The operator"]]);
  const onsubmit = attempt(made, async () => {
    const { url } = await send("POST", "/links", { member: who.value ? Number(who.value) : null });
    fill(made, newLink(url, who.value ? who.selectedOptions[0].text : "the operator"));
    await reload();
  });
  show(links);
  return [
    operatorHeading("/links"),
    card(
      "New link",
      "A link signs in without a wallet. Whoever has it can act as that person.",
      h("form", { class: "row", onsubmit }, who, h("button", { class: "primary" }, "Create link")),
      made,
    ),
    card("Links that work", "Revoking one signs out everyone who used it.", status, list),
  ];
}
