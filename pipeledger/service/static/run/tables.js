// The tables at the foot of a run's page.

import { card, distinct, formatNumber, tag } from "../../../reports/assets/dom.js";
import { isDated, isEquipment } from "../../../reports/assets/terms.js";
import { areMetric, convertTo, labelWithUnit, reciprocal } from "../../../reports/assets/units.js";
import {
  ACTION_COLUMN,
  foldedCard,
  numberColumn,
  table,
  tableCard,
  textColumn,
  unitColumn,
} from "../core/table.js";
import { moneyCards, serviceCards, shareColumn, waterCard } from "./programme.js";

const WHOLE_DIAMETERS_FROM_MM = 70;
const PERCENT = 100;

/**
 * The cards of a run's tables: the `first`, which are what it was run for, and the `rest`.
 * @param {object} run
 * @param {Workbench} bench Makes the cells that lead to the map.
 */
export function runTables(run, bench) {
  const heading = run.works.some(isEquipment) ? "Asset" : "Pipe";
  const pipeColumn = {
    heading,
    key: "asset",
    value: (row) => bench.assetCell(row.asset ?? row.pipe),
  };
  const first = [
    run.triggers?.length > 0 && triggersCard(run),
    run.changes?.length > 0 && changesCard(run, pipeColumn),
  ];
  const rest = [
    run.sweep && sweepCards(run, pipeColumn),
    run.segments.length > 0 && calculationCard(run, pipeColumn, bench),
    run.projects.length > 0 && projectsCard(run, bench),
    worksCard(run, pipeColumn, bench),
    timetablesTable(run, bench),
    moneyCards(run, pipeColumn),
    serviceCards(run, (hydrant) => bench.nodeCell(hydrant)),
    quantitiesCard(run),
    stepsCard(run),
    assumptionsCard(run),
    run.head && tag("p.soft.small", {}, "Head hash ", tag("code", {}, run.head)),
  ];
  return { first, rest };
}

function yearColumnIfDated(run) {
  return isDated(run) ? [textColumn("Year", "year")] : [];
}

function costColumn(run) {
  return numberColumn(run.currency ? `Cost (${run.currency})` : "Cost", "cost");
}

function sweepCards({ sweep, shown_in: units }, pipeColumn) {
  const hasPlans = sweep.frequencies.length > 0;
  return [
    percentilesCard(sweep),
    waterCard("Water in those futures, over all the years", sweep.water, units),
    hasPlans && frequenciesCard(sweep, pipeColumn),
    sweep.doubts.map(tableCard),
  ];
}

function percentilesCard(sweep) {
  const columns = [
    textColumn("Percentile", "percentile"),
    numberColumn("Works", "capital"),
    numberColumn("Energy", "energy"),
    numberColumn("Burst repairs", "burst_cost"),
    numberColumn("Total", "total"),
    numberColumn("If planned for that future", "replanned_total"),
  ];
  return card(`Present value over ${sweep.samples} futures`, table(sweep.percentiles, columns));
}

function frequenciesCard(sweep, pipeColumn) {
  const share = (row) => `${Math.round(PERCENT * row.frequency)} %`;
  const columns = [
    pipeColumn,
    ACTION_COLUMN,
    textColumn("Usual item", "item"),
    { heading: "Share of futures", value: share, numeric: true },
    { heading: "Years", value: (row) => `${row.first_year} to ${row.last_year}` },
    textColumn("Median", "median_year"),
  ];
  return card("Works of the plans made for each future", table(sweep.frequencies, columns));
}

function calculationCard(run, pipeColumn, bench) {
  const columns = [
    pipeColumn,
    { heading: "To", key: "to_node", value: (row) => bench.nodeCell(row.to_node) },
    numberColumn("Length (m)", "length_m", 2),
    numberColumn("Summed flow (L/s)", "summed_flow_lps", 2),
    numberColumn("Design flow (L/s)", "design_flow_lps", 2),
    textColumn("Size", "item"),
    numberColumn("Velocity (m/s)", "velocity", 2),
    numberColumn("Loss (m)", "loss_m", 2),
    numberColumn("Pressure (m)", "pressure", 2),
  ];
  return card("Calculation table", table(run.segments, columns));
}

function triggersCard(run) {
  const years = ({ earliest, latest }) => distinct([earliest, latest]).join(" to ");
  const share = (row) => (row.share == null ? "" : `${Math.round(PERCENT * row.share)} %`);
  const columns = [
    textColumn("Order", "works"),
    textColumn("When", "when"),
    textColumn("Most likely", "likeliest"),
    { heading: "Nine times in ten", value: years },
    { heading: "Share of futures", value: share, numeric: true },
    costColumn(run),
  ];
  return card("Triggers", table(run.triggers, columns));
}

function changesCard(run, pipeColumn) {
  const columns = [
    pipeColumn,
    textColumn("Was", "was"),
    textColumn("Now", "now"),
    textColumn("Why", "why"),
  ];
  return card(`Changes against ${run.parent}`, table(run.changes, columns));
}

// The columns of the utility's own figures, where it has given any.
function ownAmounts(rows) {
  const columns = [numberColumn("Estimate", "estimate"), numberColumn("Paid", "paid")];
  return columns.filter(({ key }) => rows.some((row) => row[key] != null));
}

function projectsCard(run, bench) {
  const columns = [
    textColumn("Project", "project"),
    ...("code" in run.projects[0] ? [textColumn("Number", "code")] : []),
    { heading: "Name", key: "name", value: (row) => bench.projectCell(row.project, row.name) },
    ...yearColumnIfDated(run),
    textColumn("Works on", "assets"),
    ...(run.projects.some((one) => one.streets) ? [textColumn("Streets", "streets")] : []),
    unitColumn("Length", "length_m", run.shown_in.length, 1),
    costColumn(run),
    ...ownAmounts(run.projects),
    ...("growth_share" in run.projects[0] ? [shareColumn("For growth", "growth_share", 0)] : []),
  ];
  const hint = run.project_sheets.length > 0 && "A project's name opens its sheet, beside the map.";
  return card("Projects", hint && tag("p.soft.small", {}, hint), table(run.projects, columns));
}

function worksCard(run, pipeColumn, bench) {
  const sheetOf = ({ project }) =>
    project != null && bench.projectCell(project, `Project ${project}`);
  const projectColumn = { heading: "Sheet", key: "project", value: sheetOf };
  const columns = [
    ...yearColumnIfDated(run),
    ...(run.projects.length + run.project_sheets.length > 0 ? [projectColumn] : []),
    pipeColumn,
    ACTION_COLUMN,
    textColumn("Item", "item"),
    ...(run.works.some((work) => work.setting) ? [textColumn("Setting", "shown_setting")] : []),
    {
      heading: labelWithUnit("Diameter", run.shown_in.diameter),
      value: (work) => diameterChange(work, run.shown_in),
      numeric: true,
    },
    unitColumn("Length", "length_m", run.shown_in.length, 1),
    costColumn(run),
    ...ownAmounts(run.works),
  ];
  return card("Works", table(run.works, columns, "There are no works."));
}

function timetablesTable(run, bench) {
  const columns = [
    ...(isDated(run) ? [textColumn("From", "year")] : []),
    { heading: "Link", key: "link", value: (row) => bench.assetCell(row.link) },
    textColumn("Kind", "kind"),
    textColumn("On", "timetable"),
    numberColumn("Hours", "hours_on", 0),
    numberColumn("Starts", "starts", 0),
  ];
  return run.timetables?.length > 0 && card("Timetables", table(run.timetables, columns));
}

// Such as "100 → 150", or only "150" for a new pipe.
function diameterChange(work, units) {
  return [work.old_diameter_mm, work.diameter_mm]
    .filter((diameter) => diameter != null)
    .map((diameter) => diameterText(diameter, units))
    .join(" → ");
}

function diameterText(diameterMm, units) {
  const isWhole = areMetric(units) && diameterMm >= WHOLE_DIAMETERS_FROM_MM;
  return formatNumber(convertTo(diameterMm, units.diameter), isWhole ? 0 : 1);
}

function quantitiesCard(run) {
  const columns = [
    ...yearColumnIfDated(run),
    ACTION_COLUMN,
    textColumn("Item", "item"),
    numberColumn("Pipes", "pipes", 0),
    unitColumn("Length", "length_m", run.shown_in.length, 1),
    costColumn(run),
  ];
  return foldedCard("Bill of quantities", table(run.quantities, columns));
}

function stepsCard(run) {
  const { pressure } = run.shown_in;
  const perPressure = reciprocal(pressure);
  const columns = [
    numberColumn("Step", "step", 0),
    textColumn("Kind", "kind"),
    textColumn("Pipes", "pipes"),
    textColumn("Item", "item"),
    textColumn("Critical node", "node"),
    unitColumn("Before", "pressure_before", pressure, 2),
    unitColumn("After", "pressure_after", pressure, 2),
    {
      ...unitColumn("Cost", "gradient", perPressure),
      heading: `Cost ${perPressure.symbol} gained`,
    },
    numberColumn("Total", "total"),
    textColumn("Note", "note"),
  ];
  const textIfEmpty = "The works were given, not searched for.";
  return foldedCard("Iterations", table(run.steps, columns, textIfEmpty));
}

/** A run's assumptions in words. A tooltip has the key by which a study sets each. */
export function assumptionsCard(run) {
  const label = (row) => tag("span", { title: row.key }, row.assumption);
  const columns = [{ heading: "Assumption", value: label }, textColumn("Value", "value")];
  return foldedCard("Assumptions", table(run.labelled_assumptions, columns));
}
