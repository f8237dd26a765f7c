// The card at the top of a run's page: its verdict, its figures, and what can be done with it.

import { capitalised, formatMoney, formatNumber, tag } from "../../../reports/assets/dom.js";
import { isDated, RunKind, yearName } from "../../../reports/assets/terms.js";
import { quantityText } from "../../../reports/assets/units.js";
import { runAddress, studyAddress } from "../core/address.js";
import * as api from "../core/api.js";
import { runPath } from "../core/api.js";
import { plainButton, taskButton } from "../core/feedback.js";
import { startJob } from "../jobs/following.js";
import {
  openBranchDialog,
  openNextStepDialog,
  openRebaseDialog,
  openSweepDialog,
} from "./dialogs.js";
import { exportButton, reportButton } from "./exports.js";

const UNDER_WAY = "This run is under way. What it has recorded so far is shown below.";
const CUT_SHORT = "This run was stopped before its end. What it had recorded is intact.";
const EXPORT_FORMATS = Object.freeze(["xlsx", "csv", "inp", "gpkg", "geojson", "dxf"]);
const MOST_CAUSES_UNFOLDED = 2;
const COST_PARTS = Object.freeze({
  capital: "Works",
  energy: "Energy",
  bursts: "Burst repairs",
  residual: "Less residual value",
});

/**
 * A run's summary.
 * @param {object} run
 * @param {?MapView} view Gives the year or step to branch at. It is null if the
 *   run has not recorded its network yet.
 */
export function runSummary(run, view) {
  const messages = tag("div");
  const badge = tag(`span.badge.${run.verdict.tone}`, {}, run.verdict.headline);
  const title = tag("div", {}, tag("h1", {}, run.run, " ", badge), subtitle(run));
  return tag(
    "section.card",
    {},
    tag("div.row.title", {}, title, tag("div.row", {}, buttons(run, view, messages))),
    messages,
    whatWasChecked(run),
    run.samples.map((text) => tag("p.message.warn", {}, text)),
    howItWasStopped(run, messages),
    run.finished && figures(run),
    run.answers && answers(run),
    run.rulings && tag("p.message.note", {}, run.rulings),
    remarks(run),
  );
}

function whatWasChecked({ verdict, remarks: { checked }, latest_sweep: sweep }) {
  const texts = [verdict.scope, ...checked.map((text) => `Checked: ${text}`)];
  const link = sweep && [" ", tag("a", { href: runAddress(sweep) }, "Open its sweep")];
  return tag("p.small.scope", {}, texts.filter(Boolean).join(" "), link);
}

function howItWasStopped(run, messages) {
  if (run.finished && !run.stopped) {
    return null;
  }
  const sentences = [run.running ? UNDER_WAY : CUT_SHORT];
  if (run.finished) {
    sentences[0] = `The search was stopped (${run.stopped}); this is the best found by then.`;
  } else if (run.sweep) {
    sentences.push(`It has tried ${run.sweep.samples} of ${run.sweep.asked} futures.`);
  }
  const request = run.stopped === "time limit" ? { time_limit: run.time_limit } : {};
  const carryOn = () => startJob({ ...run.carry_on, ...request });
  const button = run.carry_on && taskButton("Carry on", messages, carryOn);
  return tag(`p.message.${run.finished ? "note" : "warn"}`, {}, sentences.join(" "), " ", button);
}

function subtitle(run) {
  const facts = [
    run.kind,
    run.method !== run.kind && run.method,
    run.study,
    run.scenario && `scenario ${run.scenario}`,
    isDated(run) && `${yearName(run.start_year)} to ${yearName(run.last_year)}`,
    run.proven_optimal && "proven optimal",
  ];
  const line = tag("p.soft", {}, facts.filter(Boolean).join(" · "));
  if (run.parent) {
    line.append(" · from ", tag("a", { href: runAddress(run.parent) }, run.parent));
  }
  return line;
}

function figures(run) {
  const pipeCount = new Set(run.works.map((work) => work.pipe).filter(Boolean)).size;
  const length = run.years.reduce((sum, year) => sum + year.length_m, 0);
  const list = tag(
    "dl.figures",
    {},
    figure(isDated(run) ? "Present value" : "Total", formatMoney(run.total, run.currency)),
    run.total !== run.capital && costParts(run),
    Object.entries(run.other_costs).map(([name, amount]) =>
      figure(capitalised(name), formatMoney(amount)),
    ),
    figure("Pipes with works", formatNumber(pipeCount, 0)),
    figure("Length", quantityText(length, run.shown_in.length, 0)),
  );
  if (run.source_head != null) {
    const label = run.kind === RunKind.PLUMBING ? "Supply pressure" : "Source head";
    list.append(figure(label, quantityText(run.source_head, run.shown_in.length, 2)));
  }
  return list;
}

// The figures above have the cost, and a failure is told in full below.
function answers(run) {
  const told = Object.entries(run.answers).filter(
    ([, answer]) => answer !== run.gist.cost && (run.feasible || answer !== run.gist.confidence),
  );
  const entry = ([question, answer]) => [tag("dt", {}, question), tag("dd", {}, answer)];
  return tag("dl.answers", {}, told.map(entry));
}

function costParts(run) {
  const parts = Object.entries(COST_PARTS).filter(([key]) => run[key]);
  return parts.map(([key, label]) => figure(label, formatNumber(run[key])));
}

function figure(label, value) {
  return tag("div", {}, tag("dt", {}, label), tag("dd", {}, value));
}

function remarks(run) {
  const { findings, problems, warnings, notices, failing_today: today } = run.remarks;
  return [
    findings.map((text) => tag("p", {}, text)),
    problems.map((text) => tag("p.message.bad", {}, text)),
    warnings.map((parts) => warning(run, parts)),
    today.length > 0 && failingToday(today),
    notices.map((text) => tag("p.soft.small", {}, text)),
  ];
}

function failingToday(causes) {
  const summary = tag("summary", {}, "What fails today, with no works");
  const items = causes.map((text) => tag("li", {}, text));
  const open = causes.length <= MOST_CAUSES_UNFOLDED;
  return tag("details.message.warn", { open }, summary, tag("ul", {}, items));
}

function warning(run, parts) {
  const shown = (part) => {
    const onclick = () => openNextStepDialog(run, part);
    return part.text ?? tag("button.link", { onclick }, "this branch");
  };
  return tag("p.message.warn", {}, parts.map(shown));
}

function buttons(run, view, messages) {
  const isNetworkPlan = run.kind !== RunKind.PLUMBING && run.kind !== RunKind.SWEEP;
  const canTry = isNetworkPlan && run.finished;
  const branch = () => openBranchDialog(run, view.moment, view.geometry);
  // A building's design flows do not add up as EPANET's must.
  const formats = EXPORT_FORMATS.filter((one) => one !== "inp" || run.kind !== RunKind.PLUMBING);
  return [
    isNetworkPlan && view && taskButton("Branch from here", messages, branch, "button.primary"),
    canTry && isDated(run) && plainButton("Many futures", () => openSweepDialog(run)),
    canTry && taskButton("Corrected model", messages, () => openRebaseDialog(run)),
    studyButton(run, messages),
    run.finished && reportButton([run.run], messages),
    view && exportButton(run, formats, messages, () => view.choices),
  ];
}

/** A button that opens the study from which a run was made. */
export function studyButton(run, messages) {
  return taskButton("Its study", messages, async () => {
    const study = await api.post(runPath(run.run, "study"), {});
    location.hash = studyAddress(study.id);
  });
}
