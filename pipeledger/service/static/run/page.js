// One run: its summary, timeline, map, charts and tables.

import { frontCard, runCharts } from "../../../reports/assets/charts.js";
import { card, formatNumber, tag } from "../../../reports/assets/dom.js";
import { runningCharts, timetablesCard } from "../../../reports/assets/running.js";
import { serviceCharts } from "../../../reports/assets/service.js";
import { RunKind } from "../../../reports/assets/terms.js";
import { Timeline } from "../../../reports/assets/timeline.js";
import { waterCharts } from "../../../reports/assets/water.js";
import { runAddress } from "../core/address.js";
import * as api from "../core/api.js";
import { runPath } from "../core/api.js";
import { attempt } from "../core/feedback.js";
import { refreshRuns } from "../core/state.js";
import { numberColumn, table } from "../core/table.js";
import { startJob } from "../jobs/following.js";
import { reviewCard } from "../record/review.js";
import { calibrationPage } from "./calibration.js";
import { openWorkDialog } from "./dialogs.js";
import { forecastPage } from "./forecast.js";
import { runSummary } from "./summary.js";
import { runTables } from "./tables.js";
import { Workbench } from "./workbench.js";

const LONGEST_NAME_STEM = 85; // characters, which leaves room for a point's number

/** The content of a run's page. A run that has not recorded its network has only a summary. */
export async function runPage(name) {
  const [run, geometry] = await Promise.all([
    api.get(runPath(name)),
    api.get(runPath(name, "network"), { for_tiles: true }).catch(() => null),
  ]);
  if (run.kind === RunKind.FORECAST) {
    return [forecastPage(run, geometry), reviewCard(run)];
  }
  if (run.kind === RunKind.CALIBRATE) {
    return [calibrationPage(run, geometry), reviewCard(run)];
  }
  if (!geometry) {
    return [runSummary(run, null), reviewCard(run)];
  }
  const bench = new Workbench(run, geometry);
  const tables = runTables(run, bench);
  return [
    runSummary(run, bench.view),
    tables.first,
    reviewCard(run),
    frontCards(run),
    timelineCard(run),
    bench.element,
    timetablesCard(run),
    tag("div.pair", {}, serviceCharts(run), waterCharts(run), runningCharts(run), runCharts(run)),
    tables.rest,
  ];
}

function timelineCard(run) {
  const canBranch = run.finished && run.kind !== RunKind.SWEEP;
  const onEdit = canBranch ? (mark, year) => openWorkDialog(run, mark, year) : null;
  return run.timeline && card("Timeline", new Timeline(run.timeline, { onEdit }).element);
}

// A front's chart and its points. Either opens a point as a run of its own.
function frontCards(run) {
  const messages = tag("div");
  const open = (point) => attempt(messages, messages, () => openPoint(run, point));
  const chart = frontCard(run, open);
  if (!chart) {
    return null;
  }
  chart.append(tag("p.soft.small", {}, "Click a point to open it, with its reasons."), messages);
  const button = ({ point, knee }) =>
    tag("button.link", { onclick: () => open(point) }, knee ? `${point}, the knee` : point);
  const { axis, scale, decimals } = run.front_measure;
  const shownValue = ({ value }) => formatNumber(scale * value, decimals);
  const columns = [
    { heading: "Point", key: "point", value: button },
    numberColumn("Cost", "cost"),
    { heading: axis, key: "value", value: shownValue, numeric: true },
    numberColumn("Works", "work_count", 0),
  ];
  return tag("div.pair.front", {}, chart, card("Points", table(run.front, columns)));
}

async function openPoint(run, point) {
  const name = `${run.run.slice(0, LONGEST_NAME_STEM)} point ${point}`;
  const runs = await refreshRuns();
  if (runs.some((other) => other.run === name && other.parent === run.run)) {
    location.hash = runAddress(name);
  } else {
    await startJob({ kind: RunKind.REPLAY, run: run.run, point, name });
  }
}
