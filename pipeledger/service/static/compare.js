// Two or more runs side by side.

import { comparisonCharts } from "../../reports/assets/charts.js";
import { card, distinct, fill, formatNumber, tag } from "../../reports/assets/dom.js";
import { NetworkMap } from "../../reports/assets/map.js";
import { byDifference } from "../../reports/assets/scales.js";
import { ItemKind } from "../../reports/assets/terms.js";
import { Timeline } from "../../reports/assets/timeline.js";
import { itemOf } from "./core/address.js";
import * as api from "./core/api.js";
import { runPath } from "./core/api.js";
import { latestOnly, plainButton } from "./core/feedback.js";
import { finderForm } from "./core/finder.js";
import { address, viewSetter } from "./core/state.js";
import { ACTION_COLUMN, table, textColumn } from "./core/table.js";
import { openWorkDialog } from "./run/dialogs.js";
import { reportButton } from "./run/exports.js";
import { detailsPanel, reasonsFor } from "./run/inspector.js";

/** The content of the page that compares the named runs, on the network of the first. */
export async function comparePage(...names) {
  const [comparison, geometry] = await Promise.all([
    api.get("compare", { run: names }),
    api.get(runPath(names[0], "network"), { for_tiles: true }),
  ]);
  const { element, pipeColumn } = mapWithDetails(comparison, geometry, names);
  return [
    summaryCard(comparison, names),
    comparison.timeline && timelinesCard(comparison.timeline),
    element,
    card("Costs and service", gridTable(comparison.summary_grid)),
    regretCard(comparison),
    tag("div.pair", {}, comparisonCharts(comparison)),
    differingAssumptionsCard(comparison, names),
    differingWorksCard(comparison, names, pipeColumn),
    commonWorksCard(comparison, pipeColumn),
    costByActionCard(comparison, names),
    card("Which to take", tag("p", {}, comparison.advice)),
  ];
}

function mapWithDetails(comparison, geometry, names) {
  const setOwnView = viewSetter();
  const details = detailsPanel("Pick a pipe to see what each run does with it, and why.");
  const showLatest = latestOnly((content) => fill(details, content));
  const explain = (pipe) => {
    setOwnView({ asset: `${ItemKind.LINK}:${pipe}` });
    showLatest(() => explanations(pipe, names));
  };
  const map = new NetworkMap(
    geometry,
    ({ index }) => explain(geometry.links[index]),
    ItemKind.LINK,
  );
  const choose = (pipe) => {
    const item = itemOf(`${ItemKind.LINK}:${pipe}`, geometry);
    if (item) {
      map.reveal(item);
    }
    explain(pipe);
  };
  map.show(byDifference(geometry, comparison));
  const { asset = "" } = address().view;
  if (asset.startsWith(`${ItemKind.LINK}:`)) {
    choose(asset.slice(`${ItemKind.LINK}:`.length));
  }
  const finder = finderForm(geometry, ({ index }) => choose(geometry.links[index]), ItemKind.LINK);
  const mapCard = card("Where the works differ", finder, map.element);
  const element = tag("div.workbench", {}, mapCard, details);
  const button = ({ pipe }) =>
    plainButton(
      pipe,
      () => {
        choose(pipe);
        details.focus({ preventScroll: true });
        element.scrollIntoView({ block: "start" });
      },
      "button.link",
    );
  return { element, pipeColumn: { heading: "Pipe", key: "pipe", value: button } };
}

function timelinesCard(timeline) {
  const onEdit = (mark, year, run) => openWorkDialog({ run }, mark, year);
  return card("Timelines", new Timeline(timeline, { onEdit }).element);
}

// One run's network may lack the pipe, and then the refusal is its explanation.
async function explanations(pipe, names) {
  const section = async (name) => [
    tag("h3", {}, name),
    await reasonsFor(name, pipe).catch((error) => tag("p", {}, error.message)),
  ];
  return [tag("h2", {}, `Pipe ${pipe}`), await Promise.all(names.map(section))];
}

// A grid's first row has the headings, and its first column the rows' labels.
function gridTable([headings, ...rows], textIfEmpty, numeric = true) {
  const columns = headings.map((heading, i) => ({
    heading,
    value: (row) => row[i],
    numeric: numeric && i > 0,
  }));
  return table(rows, columns, textIfEmpty);
}

// A column for each run. A run that is named like another column has its values in "run NAME".
function runColumns(names, format = (value) => value ?? "—") {
  return names.map((name) => {
    const prefixed = `run ${name}`;
    return { heading: name, value: (row) => format(prefixed in row ? row[prefixed] : row[name]) };
  });
}

function summaryCard(comparison, names) {
  const messages = tag("div");
  const title = tag("h1", {}, `Comparing ${names.length} runs`);
  return tag(
    "section.card",
    {},
    tag("div.row.title", {}, title, reportButton(names, messages)),
    messages,
    comparison.remarks.map((text) => tag("p", {}, text)),
    tag("p.message.note", {}, comparison.advice),
    comparison.forks.map((fork) => tag("p.soft.small", {}, fork)),
  );
}

function differingAssumptionsCard(comparison, names) {
  const columns = [textColumn("Assumption", "assumption"), ...runColumns(names)];
  const content = table(comparison.labelled_assumptions, columns, "They assume the same.");
  return card("Assumptions that differ", content);
}

function regretCard(comparison) {
  const meaning =
    "What each plan (rows) costs over the best of them in each run's future (columns). " +
    "One that fails shows what deciding it again from that year would add. All are present values.";
  const content = gridTable(comparison.regret_grid, "These runs share one future.", false);
  const notes = comparison.regret_notes.map((note) => tag("p.message.note", {}, note));
  return card("Regret", tag("p.soft.small", {}, meaning), content, notes);
}

function differingWorksCard(comparison, names, pipeColumn) {
  const columns = [pipeColumn, textColumn("Differs in", "differs"), ...runColumns(names)];
  const content = table(comparison.works, columns, "Their works are the same.");
  return card("Works that differ", content);
}

function commonWorksCard(comparison, pipeColumn) {
  const years = (row) => distinct([row.first_year, row.last_year]).join(" to ");
  const columns = [
    pipeColumn,
    ACTION_COLUMN,
    textColumn("Items", "items"),
    { heading: "Years", value: years },
  ];
  const content = table(comparison.same_works, columns, "No work is the same in all.");
  return card("Works that are the same in all", content);
}

function costByActionCard(comparison, names) {
  const columns = [ACTION_COLUMN, ...runColumns(names, formatNumber)];
  const content = table(comparison.by_action, columns, "There are no works.");
  return card("Present value of works by kind", content);
}
