// A calibration: its findings, its map, its charts and its tables.

import { fill, tag } from "../../../reports/assets/dom.js";
import { FitMap } from "../../../reports/assets/fitmap.js";
import { cohortsCard, fitCards, loggersCard } from "../../../reports/assets/readings.js";
import { RunKind } from "../../../reports/assets/terms.js";
import { assetOf, itemOf } from "../core/address.js";
import { latestOnly, plainButton } from "../core/feedback.js";
import { finderForm } from "../core/finder.js";
import { address, viewSetter } from "../core/state.js";
import { foldedCard, tableCard } from "../core/table.js";
import { NAME_OF_RUN, nameAndTimeLimit, openJobDialog, TIME_LIMIT } from "../jobs/dialog.js";
import { exportButton, reportButton } from "./exports.js";
import { detailsPanel, reasonsFor } from "./inspector.js";
import { studyButton } from "./summary.js";
import { assumptionsCard } from "./tables.js";

const FORMATS = Object.freeze(["inp", "xlsx", "csv", "gpkg", "geojson"]);
const HINT = "Pick a pipe to see why it has its roughness, or a sensor to see its errors.";
const UNDER_WAY = "This calibration is under way.";
const CUT_SHORT = "This calibration was stopped before its end. Start another from its study.";

/** The content of its page. */
export function calibrationPage(run, geometry) {
  if (!run.finished) {
    return summary(run);
  }
  const loggers = loggersCard(run);
  const notices = run.remarks.notices.map((text) => tag("p.message.note", {}, text));
  const keys = tag("pre", {}, run.ageing_keys);
  return [
    summary(run),
    workbench(run, geometry, loggers),
    tag("div.pair", {}, loggers, fitCards(run), cohortsCard(run)),
    run.tables.map(tableCard),
    Boolean(run.ageing_keys) && foldedCard("Those rates of ageing, for a study's text", keys),
    foldedCard("How the measurements were read", notices),
    assumptionsCard(run),
  ];
}

function summary(run) {
  const messages = tag("div");
  const buttons = [
    run.finished && plainButton("Plan on this model", () => openPlanDialog(run), "button.primary"),
    studyButton(run, messages),
    run.finished && [reportButton([run.run], messages), exportButton(run, FORMATS, messages)],
  ];
  const title = tag("div", {}, tag("h1", {}, run.run), tag("p.soft", {}, "A calibration"));
  return tag(
    "section.card",
    {},
    tag("div.row.title", {}, title, tag("div.row", {}, buttons)),
    messages,
    !run.finished && tag("p.message.warn", {}, run.running ? UNDER_WAY : CUT_SHORT),
    run.remarks.findings.map((text) => tag("p", {}, text)),
    run.remarks.warnings.map(([{ text }]) => tag("p.message.warn", {}, text)),
  );
}

function workbench(run, geometry, loggers) {
  const first = address().view;
  const setOwnView = viewSetter();
  const details = detailsPanel(HINT);
  const showLatest = latestOnly((content) => fill(details, content));
  const explain = (name, item) => {
    setOwnView({ asset: assetOf(item, geometry) });
    loggers?.show(name);
    showLatest(async () => [tag("h2", {}, name), await reasonsFor(run.run, name)]);
  };
  const onColour = (colour) => setOwnView({ colour });
  const view = new FitMap(run, geometry, { colour: first.colour, onPick: explain, onColour });
  const find = (item) => {
    view.map.reveal(item);
    explain(geometry[`${item.kind}s`][item.index], item);
  };
  view.controls.append(finderForm(geometry, find));
  const asked = itemOf(first.asset, geometry);
  if (asked) {
    find(asked);
  }
  const map = tag("section.card", { "aria-label": "Map" }, view.element);
  return tag("div.workbench", {}, map, details);
}

function openPlanDialog({ run }) {
  openJobDialog({
    title: `Plan on the model of ${run}`,
    intro: "It takes the fitted roughness and demand, and closes any valve that seems to be shut.",
    fieldsOf: () => [NAME_OF_RUN, TIME_LIMIT],
    submitLabel: "Start",
    requestOf: (values) => ({
      kind: RunKind.PLAN,
      study_of: run,
      calibration: run,
      ...nameAndTimeLimit(values),
    }),
  });
}
