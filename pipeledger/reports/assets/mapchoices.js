// What a run's map can show, and what it shows now. The page keeps that in its address.

import { distinct, formatNumber } from "./dom.js";
import { Measure, measureChoices } from "./scales.js";
import { isBuilt, isDated, yearName } from "./terms.js";

/**
 * @typedef {object} Choices
 * @property {?number} year The last that was chosen, even while a step is shown.
 * @property {?number} step Null while a year is shown.
 * @property {?number} hour Null for the tightest moment of a run over time.
 * @property {string} condition
 * @property {string} colour A `Measure`.
 */

/**
 * The `Choices` that are nearest to some that were asked for, which may be text or nonsense.
 * @param {object} run
 * @param {{years: number[], lastStep: ?number}} offered
 */
export function validChoices(run, { years, lastStep }, asked) {
  const among = (values, text) => values.find((value) => String(value) === String(text));
  const upTo = (most, text) => (/^\d+$/.test(text) && Number(text) <= most ? Number(text) : null);
  const conditions = [...run.conditions, ...(run.failing_cases ?? [])];
  const condition = among(conditions, asked.condition) ?? conditions[0];
  const measures = measureChoices(run).map(([measure]) => measure);
  const step = upTo(lastStep, asked.step) ?? (years.length > 0 ? null : lastStep);
  return {
    year: among(years, asked.year) ?? years.at(-1),
    step,
    hour: step === null ? upTo(run.hours?.[condition], asked.hour) : null,
    condition,
    colour: among(measures, asked.colour) ?? firstMeasure(run),
  };
}

function firstMeasure(run) {
  const yearsWithWorks = new Set(run.works.map((work) => work.year));
  return isDated(run) && yearsWithWorks.size > 1 ? Measure.WORK : Measure.DIAMETER;
}

/** Those of a state's works that stand in its year. A step's plan has later ones too. */
export function worksInService({ state, works }) {
  return works.filter((work) => state?.year == null || work.year <= state.year);
}

/** Such as "Showing the network in 2041 (peak hour), with works on 3 of its pipes." */
export function captionOf(run, shown) {
  const { state, step, time, works } = shown;
  const pipeCount = (some) =>
    distinct(some.filter(isBuilt).map((work) => work.pipe)).filter(Boolean).length;
  const standing = pipeCount(worksInService(shown));
  const later = pipeCount(works) - standing;
  const parts = [
    step == null ? "Showing the network" : `Showing the plan of step ${step}`,
    state && isDated(run) && `in ${yearName(state.year)}`,
    time && `at ${time}`,
    state && `(${state.condition})`,
  ];
  const built =
    standing > 0 ? `works on ${formatNumber(standing, 0)} of its pipes` : "no works on its pipes";
  const coming = later > 0 ? ` That plan has works on ${formatNumber(later, 0)} more later.` : "";
  return `${parts.filter(Boolean).join(" ")}, with ${built}.${coming}`;
}
