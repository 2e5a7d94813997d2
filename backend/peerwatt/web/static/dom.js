// The parts that pages are made of. Strings only ever become text nodes or attribute values.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

export const h = (tag, attributes, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
  document.dispatchEvent(new Event("filled"));
}

export const quiet = (...text) => h("p", { class: "quiet" }, text);
export const code = (text) => h("code", null, text);
export const row = (...children) => h("div", { class: "row" }, children);
export const stack = (...children) => h("div", { class: "stack" }, children);
export const columns = (...children) => h("div", { class: "columns" }, children);
export const badge = (text, tone = "", title) => h("span", { class: `badge ${tone}`, title }, text);
export const empty = (title, ...text) =>
  h("div", { class: "empty" }, h("strong", null, title), quiet(text));
export const field = (label, control) =>
  h("label", { class: "field" }, h("span", null, label), control);

export const notice = (text, tone = "") =>
  h("p", { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" }, text);

export const heading = (level, title, subtitle, ...controls) =>
  h(
    "div",
    { class: "heading" },
    h("div", null, h(level, null, title), subtitle && quiet(subtitle)),
    controls,
  );

export const card = (title, subtitle, ...body) =>
  h(
    "section",
    { class: "card", "aria-label": title },
    title && heading("h2", title, subtitle),
    body,
  );

export const tiles = (...children) => h("dl", { class: "tiles" }, children);

export const tile = (label, [value, unit], note, tone = "") =>
  h(
    "div",
    { class: `tile ${tone}` },
    h("dt", null, label),
    h("dd", { class: "value" }, value, unit && h("small", null, ` ${unit}`)),
    h("dd", { class: "quiet" }, note),
  );

// Each choice is [label, address, is current].
export const links = (choices) =>
  choices.map(([label, href, isCurrent]) =>
    h("a", { href, "aria-current": isCurrent && "true" }, label),
  );

export const choices = (kind, label, entries) =>
  h("nav", { class: kind, "aria-label": label }, links(entries));

export const select = (attributes, options, chosen) =>
  h(
    "select",
    attributes,
    options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
  );

// Each column is [heading, the cell of a row, class].
export function table(label, layout, rows) {
  const heads = layout.map(([title, , kind]) => h("th", { scope: "col", class: kind }, title));
  const line = (item) =>
    h(
      "tr",
      null,
      layout.map(([, cell, kind]) => h("td", { class: kind }, cell(item))),
    );
  return h(
    "div",
    { class: "scroll", role: "group", "aria-label": label, tabindex: 0 },
    h("table", null, h("thead", null, h("tr", null, heads)), h("tbody", null, rows.map(line))),
  );
}

// Runs `work` once at a time, and shows its failure in `status`.
export function attempt(status, work) {
  return async (event) => {
    event.preventDefault();
    const button = event.submitter ?? event.currentTarget;
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    fill(status);
    try {
      await work();
    } catch (error) {
      fill(status, notice(error.message, "bad"));
    } finally {
      button.ariaDisabled = null;
    }
  };
}

export const button = (label, onclick, attributes) =>
  h("button", { type: "button", onclick, ...attributes }, label);

// A table that grows by a button. `load(cursor)` gives [rows, the next cursor].
export function pagedTable(label, layout, [rows, next], load) {
  const [shown, status] = [stack(table(label, layout, rows)), stack()];
  async function grow() {
    const [found, cursor] = await load(next);
    [rows, next] = [[...rows, ...found], cursor];
    shown.dataset.keep = ""; // a live update would fold it up again
    fill(shown, table(label, layout, rows));
    more.hidden = next == null;
  }
  const more = row(button("Show more", attempt(status, grow)));
  more.hidden = next == null;
  return stack(shown, status, more);
}

export function longTable(label, layout, rows, size = 25) {
  const page = (from) => [
    rows.slice(from, from + size),
    from + size < rows.length ? from + size : null,
  ];
  return pagedTable(label, layout, page(0), page);
}
