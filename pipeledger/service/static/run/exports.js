// Saving a run as a file, with a word on what will be in it.

import { fill, formatNumber, tag } from "../../../reports/assets/dom.js";
import { isDated, RunKind, yearName } from "../../../reports/assets/terms.js";
import * as api from "../core/api.js";
import { runPath } from "../core/api.js";
import { openDialog, plainButton, taskButton } from "../core/feedback.js";
import { Faults } from "../form/context.js";
import { buildParts } from "../form/holders.js";
import { rootSlot } from "../form/slots.js";

const FORMATS = Object.freeze({
  xlsx: ["Workbook (.xlsx)", "its works, quantities, years, reasons and project sheets"],
  csv: ["Table (.csv)", "a row for each work, in metric units, as a study can read it back"],
  inp: ["EPANET (.inp)", ""],
  gpkg: ["GIS (.gpkg)", "layers of its works, pipes and nodes"],
  geojson: ["GIS (.geojson)", "its works, pipes and nodes"],
  dxf: ["CAD (.dxf)", "a drawing of the network and its works"],
});

const CALIBRATION_CONTENTS = Object.freeze({
  inp: "your own file, with the fitted roughness and demand, and any shut valve closed",
  xlsx: "the suspects, the cohorts, each pipe and each reading",
  csv: "each pipe's cohort and roughness, in metric units",
  layers: "each pipe's roughness, and each sensor's errors",
});

/** A button that saves the report on some runs. */
export function reportButton(names, messages) {
  const fileName = names.length > 1 ? "comparison.html" : `${names[0]}.html`;
  return taskButton("Report", messages, () => api.save(fileName, "report", { run: names }));
}

/** A sentence on what an export of a run will hold. `year` is "" for the whole plan. */
export function contentsOf(run, { format, year, condition }) {
  if (run.kind === RunKind.FORECAST) {
    return `It will have all ${formatNumber(run.mains.length, 0)} mains, with their forecasts.`;
  }
  if (run.kind === RunKind.CALIBRATE) {
    return `It will have ${CALIBRATION_CONTENTS[format] ?? CALIBRATION_CONTENTS.layers}.`;
  }
  const works = run.works.filter((work) => year === "" || work.year <= Number(year));
  const [count, all] = [works, run.works].map(({ length }) => formatNumber(length, 0));
  const share = count === all ? `all ${all} works` : `only ${count} of the ${all} works`;
  if (format === "inp") {
    const when = isDated(run) ? ` in ${yearName(Number(year || run.last_year))}` : "";
    return `It will be the network${when}, set up for “${condition}”, with ${share}.`;
  }
  const plan = year === "" ? "the whole plan" : `the plan up to ${yearName(Number(year))}`;
  return `It will have ${plan}, with ${share}: ${FORMATS[format][1]}.`;
}

/**
 * A button that asks what to export. Only a network file begins from the map's year and condition.
 * @param {function(): object} [choicesOnMap]
 */
export function exportButton(run, formats, messages, choicesOnMap = () => ({})) {
  return plainButton("Export…", () => {
    const onMap = choicesOnMap();
    const slot = rootSlot({ format: formats[0], year: "", condition: onMap.condition }, () =>
      tell(),
    );
    const contents = tag("p.message.note", { role: "status" });
    const tell = () => fill(contents, contentsOf(run, slot.get()));
    const fields = tag("div");
    const draw = () =>
      fill(fields, buildParts(fieldsOf(run, formats, slot.get()), slot, { faults: new Faults() }));
    fields.addEventListener("change", ({ target }) => {
      if (target.closest("[data-key=format]")) {
        const isOfMap = target.value === "inp" && isDated(run);
        slot.set({ ...slot.get(), year: isOfMap ? String(onMap.year ?? "") : "" });
        draw().querySelector("select").focus();
      }
    });
    const ownMessages = tag("div");
    const save = () => saveExport(run, slot.get(), messages).then(() => dialog.close());
    const buttons = [
      taskButton("Export", ownMessages, save, "button.primary"),
      plainButton("Close", () => dialog.close()),
    ];
    tell();
    const content = [draw(), contents, ownMessages, tag("div.row", {}, buttons)];
    const dialog = openDialog(`Export ${run.run}`, content);
  });
}

function fieldsOf(run, formats, { format }) {
  const choice = (name, label, choices) => ({ kind: "choice", name, label, choices });
  const isNetwork = format === "inp";
  const years = (run.years ?? []).map(({ year }) => [String(year), yearName(year)]);
  const whole = ["", isNetwork ? "the last" : "the end: the whole plan"];
  const conditions = [...(run.conditions ?? []), ...(run.failing_cases ?? [])];
  const names = formats.map((one) => [one, FORMATS[one][0]]);
  return [
    choice("format", "Format", names),
    years.length > 1 && choice("year", isNetwork ? "Year" : "Works up to", [whole, ...years]),
    isNetwork &&
      conditions.length > 0 &&
      choice(
        "condition",
        "Condition",
        conditions.map((one) => [one, one]),
      ),
  ].filter(Boolean);
}

async function saveExport(run, { format, year, condition }, messages) {
  const query = { format, year: year || null, condition: format === "inp" ? condition : null };
  const { name, notices } = await api.save(null, runPath(run.run, "export"), query);
  const texts = [`Saved as ${name}.`, ...notices];
  fill(messages, tag("p.message.note", { role: "status" }, texts.join(" ")));
}
