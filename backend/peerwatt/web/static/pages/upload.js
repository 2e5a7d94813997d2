import { get, send, session } from "../api.js";
import { timeChart } from "../charts.js";
import {
  attempt,
  badge,
  button,
  card,
  code,
  columns,
  field,
  fill,
  h,
  longTable,
  notice,
  quiet,
  row,
  select,
  stack,
} from "../dom.js";
import * as format from "../format.js";
import { operatorHeading } from "./operator.js";

// The flags of `peerwatt inspect`, by which messages name them: [label, choices or an example].
const HINTS = {
  unit: ["Unit", ["kwh", "wh", "mwh", "kw", "w", "mw"]],
  direction: ["Direction", ["import", "export", "generation", "net"]],
  stamps: ["Times mark the", ["start", "end"]],
  values: ["Values are", ["interval", "cumulative"]],
  date_order: ["Dates", ["dmy", "mdy", "ymd"]],
  decimal: ["Decimal mark", ["point", "comma"]],
  timezone: ["Time zone", "UTC+10:00"],
  encoding: ["Code page", "cp1250"],
  sheet: ["Sheet", "Sheet1"],
  meter: ["Meter id", "home-01"],
  column: ["Columns", "A=import; B=meter"],
};

function hintFields() {
  const control = (name, given) =>
    Array.isArray(given)
      ? select({ name }, [["", "Automatic"], ...given.map((choice) => [choice, choice])])
      : h("input", { name, placeholder: given });
  const fields = Object.entries(HINTS).map(([name, [label, given]]) =>
    field([`${label} `, code(`--${name.replace("_", "-")}`)], control(name, given)),
  );
  return h(
    "details",
    null,
    h("summary", null, "Hints, for a file that leaves something open"),
    h("div", { class: "fields hints" }, fields),
  );
}

function formData(form) {
  const data = new FormData(form);
  const roles = data.get("column").split(";");
  data.delete("column");
  for (const role of roles) data.append("column", role);
  return data;
}

function meanDayChart({ start, mean_day: day }) {
  return timeChart({
    label: "A meter's mean day",
    starts: day.import_kw.map(
      (_, hour) => `${start.slice(0, 10)}T${String(hour).padStart(2, "0")}:00`,
    ),
    step: "hour",
    when: format.clock,
    unit: "kW",
    stacked: true,
    series: [
      { label: "Drawn", tone: "buying", values: day.import_kw },
      { label: "Supplied", tone: "selling", values: day.export_kw, below: true },
    ],
  });
}

function previewCards(preview, actions) {
  const layout = [
    ["Meter", ({ id, is_member: isMember }) => [id, " ", !isMember && badge("Unknown", "caution")]],
    ["Drawn, kWh", (meter) => format.number(meter.import_kwh, 1), "number"],
    ["Supplied, kWh", (meter) => format.number(meter.export_kwh, 1), "number"],
    ["Missing slots", (meter) => format.number(meter.missing_slots), "number"],
    ["Estimated slots", (meter) => format.number(meter.estimated_slots), "number"],
  ];
  const files = Object.entries(preview.files);
  const notes = files.slice(0, 10).map(([name, lines]) =>
    h(
      "div",
      null,
      h("strong", null, name),
      lines.map((line) => quiet(line)),
    ),
  );
  const extent = `${format.count(preview.meters.length, "meter")}, from ${format.moment(preview.start)} to ${format.moment(preview.end)}. Nothing is stored yet.`;
  return [
    card(
      "Preview",
      extent,
      preview.warnings.map((text) => notice(text, "caution")),
      longTable("Meters", layout, preview.meters, 10),
      actions,
    ),
    columns(
      card(
        "A meter's mean day",
        "A wrong zone, unit or direction shows here: sunshine belongs at noon.",
        meanDayChart(preview),
      ),
      card(
        "How it is read",
        null,
        notes,
        files.length > 10 && quiet(`And ${format.count(files.length - 10, "more file")}.`),
      ),
    ),
  ];
}

function importActions(preview, store) {
  const unknown = preview.meters.filter((meter) => !meter.is_member).length;
  const [register, status] = [h("input", { type: "checkbox" }), stack()];
  return [
    unknown > 0 &&
      h("label", null, register, ` Register ${format.count(unknown, "unknown meter")} as members`),
    status,
    row(
      button(
        "Import readings",
        attempt(status, () => store(register.checked)),
        { class: "primary" },
      ),
    ),
  ];
}

function outcome({ new: added, revised, unchanged, outside_membership: outside }) {
  const others = Object.entries({
    replaced: revised,
    "stored already": unchanged,
    "outside a membership": outside,
  });
  const rest = others
    .filter(([, count]) => count)
    .map(([what, count]) => `, ${format.number(count)} ${what}`);
  const next = added + revised ? " The oracle settles their rounds as they fall due." : "";
  return notice(`Imported ${format.count(added, "new reading")}${rest.join("")}.${next}`);
}

export async function uploadPage() {
  if (session.me.role !== "operator") await get("/oracle"); // the server words the refusal
  const [status, result, hints] = [stack(), stack(), hintFields()];
  const files = h("input", { type: "file", name: "files", multiple: true, required: true });
  async function look() {
    const data = formData(form);
    fill(result);
    fill(status, quiet("Reading…"));
    const preview = await send("POST", "/imports/preview", data).catch((error) => {
      hints.open ||= error.message.includes("--");
      throw error;
    });
    async function store(register) {
      const counts = await send("POST", "/imports", data, { register });
      form.reset();
      fill(result);
      fill(status, outcome(counts));
    }
    fill(status);
    fill(result, previewCards(preview, importActions(preview, store)));
  }
  // A preview stands only for the files and hints that it was made from.
  const events = { onsubmit: attempt(status, look), oninput: () => fill(result) };
  const form = h(
    "form",
    { class: "stack", ...events },
    field("Meter files", files),
    hints,
    row(h("button", null, "Preview")),
  );
  const about = "CSV, Excel, NEM12, Green Button or a zip of them, as the utility gives them.";
  return [operatorHeading("/upload"), card("Upload readings", about, form, status), result];
}
