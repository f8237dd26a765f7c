// Starting a job from a run: a branch, a sweep, a change to one work, or a rebase.

import { capitalised, distinct } from "../../../reports/assets/dom.js";
import { RunKind, yearName } from "../../../reports/assets/terms.js";
import * as api from "../core/api.js";
import { runPath } from "../core/api.js";
import { Refusal } from "../core/feedback.js";
import { changesField } from "../form/changes.js";
import { chosenFileField } from "../form/fields.js";
import { pickerOn } from "../form/picker.js";
import { membersIn, partSlot, rootSlot } from "../form/slots.js";
import {
  calibrationFields,
  NAME_OF_RUN,
  nameAndTimeLimit,
  openJobDialog,
  TIME_LIMIT,
} from "../jobs/dialog.js";

const USUAL_FUTURES = "100";
// The assumptions that a branch shows from the start. Any other can be added.
const USUAL_CHANGES = Object.freeze([
  "demand.growth",
  "horizon.interest_rate",
  "tariff.escalation",
  "horizon.budget",
  "limits.min_pressure",
]);
const PIN_PARTS = Object.freeze(["asset", "action", "item", "year"]);
const FORBID = Object.freeze({
  kind: "list",
  name: "forbid",
  label: "Forbid any work on",
  names: "asset",
  blank: "nothing is forbidden",
});

// A branch

/** Ask what to change, and branch a run at a moment: `{ year }` or `{ step }`. */
export async function openBranchDialog(run, moment, geometry) {
  const form = await api.get(runPath(run.run, "form"));
  const isYear = moment.year != null;
  const years = run.years.map((one) => [String(one.year), yearName(one.year)]);
  const year = { kind: "choice", name: "year", label: "Year of the fork", choices: years };
  const options = { ...form, usual: USUAL_CHANGES, own: () => form.keys };
  const changes = {
    name: "set",
    build: (_, slot, context) => changesField(options, slot, { ...context, blank: "as it is" }),
  };
  openJobDialog({
    title: isYear ? `Branch ${run.run}` : `Branch ${run.run} at step ${moment.step}`,
    intro: isYear
      ? "Everything before the year of the fork stays as it is. Your changes apply from then on."
      : `The search carries on from step ${moment.step}, with your changes.`,
    isLarge: true,
    values: {
      year: String(moment.year),
      set: usualValues(form.keys),
      time_limit: timeLimitOf(run),
    },
    context: { pick: pickerOn(async () => geometry) },
    fieldsOf: () => [
      ...(isYear ? [year] : []),
      changes,
      pinsField(form),
      FORBID,
      NAME_OF_RUN,
      TIME_LIMIT,
    ],
    submitLabel: "Start the branch",
    requestOf: async (values) => ({
      kind: RunKind.BRANCH,
      run: run.run,
      ...(isYear ? { year: values.year } : moment),
      set: await api.post(runPath(run.run, "form"), values.set).catch(asFaultsOfSet),
      forbid: membersIn(values.forbid),
      pin: (values.pin ?? []).map(pinText),
      ...nameAndTimeLimit(values),
    }),
  });
}

function timeLimitOf(run) {
  return String(run.time_limit ?? "");
}

function usualValues(keys) {
  const values = rootSlot({});
  for (const names of USUAL_CHANGES.map((key) => key.split("."))) {
    names.reduce(partSlot, values).set(names.reduce(partSlot, rootSlot(keys)).get());
  }
  return values.get();
}

function asFaultsOfSet(error) {
  throw new Refusal(error.faults.map((fault) => ({ ...fault, option: "set" })));
}

function pinsField({ items, actions }) {
  const parts = [
    { kind: "text", name: "asset", label: "Pipe or site", names: "asset", blank: "needed" },
    { kind: "choice", name: "action", label: "Action", choices: actions, blank: "any that fits" },
    { kind: "text", name: "item", label: "Item or setting", suggested: items },
    { kind: "number", name: "year", label: "Year", blank: "the search chooses it" },
  ];
  return { kind: "entries", name: "pin", label: "Pinned works", noun: "pin", inner: { parts } };
}

/** A pin as a job takes it, such as "P7=replace:DN250@2035". `position` is in its list. */
export function pinText(typed, position) {
  const [asset, action, item, year] = PIN_PARTS.map((name) => (typed[name] ?? "").trim());
  const refuse = (name, message) => {
    throw new Refusal([{ option: "pin", path: [position, name], message }]);
  };
  if (!asset) {
    refuse("asset", "This is needed.");
  }
  if (!action && !item) {
    refuse("item", "This is needed, unless there is an action that takes none.");
  }
  if (!/^\d*$/.test(year)) {
    refuse("year", "This must be a whole number.");
  }
  const when = year && `@${year}`;
  return `${asset}=${action && `${action}:`}${item}${when}`;
}

/** Offer to plan a failing run again from its start, with the changes that it proposes. */
export function openNextStepDialog(run, { set, told }) {
  openJobDialog({
    title: `Branch ${run.run} from its start`,
    intro: `This sets the failure aside, and does not mend it. ${told.join(". ")}.`,
    values: { time_limit: timeLimitOf(run) },
    fieldsOf: () => [NAME_OF_RUN, TIME_LIMIT],
    submitLabel: "Start the branch",
    requestOf: (values) => ({
      kind: RunKind.BRANCH,
      run: run.run,
      year: run.start_year,
      set,
      ...nameAndTimeLimit(values),
    }),
  });
}

// A sweep

/** Ask for the number of futures, and try a run's plan in them. */
export function openSweepDialog(run) {
  const samples = {
    kind: "number",
    name: "samples",
    label: "Futures",
    range: "from 1 to 10,000",
    blank: USUAL_FUTURES,
  };
  const choices = [
    ["fixed", "only try this plan"],
    ["replan", "also make a plan (slower)"],
  ];
  const each = { kind: "choice", name: "each", label: "In each future", choices };
  openJobDialog({
    title: `Try ${run.run} in many futures`,
    intro: "Tries this plan under sampled growth, ageing, tariff and interest.",
    values: { samples: USUAL_FUTURES },
    fieldsOf: () => [samples, each, NAME_OF_RUN],
    submitLabel: "Start the sweep",
    requestOf: (values) => ({
      kind: RunKind.SWEEP,
      run: run.run,
      samples: values.samples.replaceAll(",", "") || USUAL_FUTURES,
      fixed: values.each !== "replan",
      name: values.name || undefined,
    }),
  });
}

// A work of the timeline

/**
 * Ask whether to move, pin or forbid a project's works, and branch their run to do so.
 * @param {{run: string, time_limit: ?number}} run
 * @param {object} mark As a `Timeline` gives it, with the `year` at which it was left.
 */
export function openWorkDialog(run, mark, year) {
  const assets = distinct(mark.works.map((work) => work.asset));
  const choices = [
    ["year", "Pin it to a year"],
    ["item", "Pin what is built, and leave the year open"],
    ["forbid", "Forbid any work there"],
  ];
  const ticks = assets.map((asset) => [asset, asset]);
  const fieldsOf = ({ what }) =>
    [
      assets.length > 1 && { kind: "choices", name: "assets", label: "Works", choices: ticks },
      { kind: "choice", name: "what", label: "What to do", choices },
      what === "year" && { kind: "number", name: "pin", label: "Year", blank: "needed" },
      NAME_OF_RUN,
      TIME_LIMIT,
    ].filter(Boolean);
  openJobDialog({
    title: `${capitalised(mark.text)} in ${mark.year}`,
    intro: `This makes a branch of ${run.run}, with the rest planned around it.`,
    values: { assets, what: "year", pin: String(year), time_limit: timeLimitOf(run) },
    redrawOn: "what",
    fieldsOf,
    submitLabel: "Start the branch",
    requestOf: (values) => {
      const works = values.assets.map((asset) => mark.works.find((work) => work.asset === asset));
      const request = { kind: RunKind.BRANCH, run: run.run, ...nameAndTimeLimit(values) };
      return { ...request, ...rulingOn(works, values) };
    },
  });
}

function rulingOn(works, { what, pin: year }) {
  if (works.length === 0) {
    throw new Refusal([{ option: "assets", message: "Tick at least one of the works." }]);
  }
  if (what === "forbid") {
    return { forbid: works.map((work) => work.asset) };
  }
  if (what === "year" && !year.trim()) {
    throw new Refusal([{ option: "pin", message: "This is needed." }]);
  }
  const pinOf = ({ asset, action, choice }, i) =>
    pinText({ asset, action, item: choice ?? "", year: what === "year" ? year : "" }, i);
  return { pin: works.map(pinOf) };
}

// A rebase

async function correctedModel({ network, calibration }) {
  if (Boolean(network) === Boolean(calibration)) {
    const message = network ? "Give this or a calibrated model, not both." : "This is needed.";
    throw new Refusal([{ option: "network", message }]);
  }
  return calibration ? { calibration } : { network: await api.uploaded(network) };
}

/** Ask for a corrected model and what was really built, and carry a run onto them. */
export async function openRebaseDialog(run) {
  const calibrations = await calibrationFields("the file above");
  const blank = calibrations.length > 0 ? "that of a calibration" : "needed";
  const fields = [
    { kind: "file", name: "network", label: "Corrected network", blank },
    ...calibrations,
    {
      kind: "file",
      name: "built",
      label: "What was really built",
      hint: "A table of year, pipe, action, item and cost.",
      blank: "what is on record as built, or else what the model shows",
    },
    { kind: "number", name: "year", label: "Year that the model describes", blank: "its own" },
  ];
  openJobDialog({
    title: `Carry ${run.run} onto a corrected model`,
    intro: "Keeps its assumptions, and changes as few works as is worth it.",
    values: { time_limit: timeLimitOf(run) },
    context: { file: chosenFileField },
    fieldsOf: () => [...fields, NAME_OF_RUN, TIME_LIMIT],
    submitLabel: "Carry it over",
    requestOf: async (values) => ({
      kind: RunKind.REBASE,
      run: run.run,
      ...(await correctedModel(values)),
      built: await api.uploaded(values.built),
      year: values.year || undefined,
      ...nameAndTimeLimit(values),
    }),
  });
}
