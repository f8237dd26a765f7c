// Starting any kind of run from a saved study.

import { RunKind } from "../../../reports/assets/terms.js";
import * as api from "../core/api.js";
import { Refusal } from "../core/feedback.js";
import { chosenFileField } from "../form/fields.js";
import {
  calibrationFields,
  NAME_OF_RUN,
  nameAndTimeLimit,
  openJobDialog,
  TIME_LIMIT,
} from "../jobs/dialog.js";

const PERCENT = 100;
const FRONT_MEASURES = Object.freeze({
  resilience: "resilience",
  carbon: "less carbon",
  water_age: "fresher water",
  service: "service",
});
const YES_OR_NO = Object.freeze({
  kind: "choice",
  choices: [
    ["no", "no"],
    ["yes", "yes"],
  ],
  blank: "no",
});

/** Ask in which of a study's scenarios its plan must hold, and make it. */
export function openPlanDialog(study) {
  openJobDialog({
    title: "Make the plan",
    intro: "It is made for the study itself. A scenario counts only if you tick it.",
    fieldsOf: () => [acrossField(study), NAME_OF_RUN, TIME_LIMIT],
    submitLabel: "Start",
    requestOf: (values) => ({
      kind: RunKind.PLAN,
      study: study.id,
      across: values.across,
      ...nameAndTimeLimit(values),
    }),
  });
}

/** Ask what to do with a study, as `GET /api/studies/{id}` gives it, and start that. */
export async function openLaunchDialog(study) {
  const choices = jobChoices(study, await api.get("methods"));
  const calibrations = await calibrationFields("the study's own network");
  const what = { kind: "choice", name: "what", label: "What to do", choices };
  const scenario = {
    kind: "choice",
    name: "scenario",
    label: "Scenario",
    choices: study.scenarios.map((name) => [name, name]),
    blank: "the study itself",
  };
  openJobDialog({
    title: "Start a run",
    values: { what: choices[0][0] },
    redrawOn: "what",
    fieldsOf: (values) => [
      what,
      scenario,
      ...ownFields(values.what, study, calibrations),
      NAME_OF_RUN,
    ],
    submitLabel: "Start",
    context: { file: chosenFileField },
    requestOf: async (values) => ({
      study: study.id,
      scenario: values.scenario || undefined,
      ...nameAndTimeLimit(values),
      ...chosenJob(values),
      works: values.what === RunKind.EVALUATE ? await api.uploaded(values.works) : undefined,
    }),
  });
}

function acrossField(study) {
  return {
    kind: "choices",
    name: "across",
    label: "Hold in these scenarios too",
    choices: study.scenarios.map((name) => [name, name]),
    blank: "only the study's own future is checked",
  };
}

// Only the fields of the chosen job are there, so no other can stand in its way.
function ownFields(what, study, calibrations) {
  const reliability = {
    kind: "number",
    name: "reliability",
    label: "Share of sampled futures to hold in",
    unit: "%",
    range: "above 1, up to 100",
    blank: "none are sampled",
  };
  const adaptive = { ...YES_OR_NO, name: "adaptive", label: "Triggers in place of later years" };
  const until = { kind: "number", name: "until", label: "Use the records up to", blank: "all" };
  const split = { ...YES_OR_NO, name: "split", label: "Let a pipe be made of two sizes" };
  const works = {
    kind: "file",
    name: "works",
    label: "Your programme",
    hint: "A table of year, pipe, action and item, with any project, name and estimate.",
    blank: "needed",
  };
  const across = study.scenarios.length > 0 ? [acrossField(study)] : [];
  const byKind = {
    [RunKind.PLAN]: [...across, ...calibrations, reliability, adaptive, TIME_LIMIT],
    [RunKind.DESIGN]: [split, TIME_LIMIT],
    [RunKind.FORECAST]: [until],
    [RunKind.EVALUATE]: [works],
  };
  return byKind[what.split(" ")[0]] ?? [TIME_LIMIT];
}

// Each value is a kind of job, and then the name of any policy, method or measure.
function jobChoices(study, methods) {
  if (study.building) {
    return [[RunKind.PLUMBING, "Route and size the building's pipes"]];
  }
  const ofKind = (kind, words) =>
    methods
      .filter((method) => method.kind === kind)
      .map((method) => [`${kind} ${method.name}`, words(method)]);
  const onNetwork = [
    ...ofKind(RunKind.PLAN, (policy) => `Plan: ${policy.summary}`),
    ...ofKind(RunKind.DESIGN, (method) => `Design all at once: ${method.name}`),
    ...Object.entries(FRONT_MEASURES).map(([measure, words]) => [
      `${RunKind.FRONT} ${measure}`,
      `Find what more money buys in ${words}`,
    ]),
    [RunKind.EVALUATE, "Price and check your own programme"],
    ...(study.has_measurements ? [[RunKind.CALIBRATE, "Calibrate to the measurements"]] : []),
  ];
  const onRecords = [[RunKind.FORECAST, "Forecast breaks from the records"]];
  return [...(study.network ? onNetwork : []), ...(study.has_records ? onRecords : [])];
}

/** The kind of job, with the options that only it has. */
export function chosenJob(values) {
  const [kind, policyOrMethod] = values.what.split(" ");
  switch (kind) {
    case RunKind.PLAN:
      return {
        kind,
        policy: policyOrMethod,
        across: values.across,
        reliability: shareOf(values.reliability),
        adaptive: values.adaptive === "yes",
        calibration: values.calibration || undefined,
      };
    case RunKind.DESIGN:
      return { kind, method: policyOrMethod, split: values.split === "yes" };
    case RunKind.FRONT:
      return { kind, against: policyOrMethod };
    case RunKind.FORECAST:
      return { kind, until: values.until || undefined, time_limit: undefined };
    case RunKind.EVALUATE:
      return { kind, time_limit: undefined };
    default:
      return { kind };
  }
}

function shareOf(typed = "") {
  if (!typed.trim()) {
    return undefined;
  }
  const percent = Number(typed.replace("%", "").replace(",", "."));
  if (!(percent > 1 && percent <= PERCENT)) {
    const message = "This must be a percentage above 1 and up to 100, such as 90.";
    throw new Refusal([{ option: "reliability", message }]);
  }
  return percent / PERCENT;
}
