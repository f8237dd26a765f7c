// What colour and width each link of a map gets, and the legend that explains it.

import { distinct } from "./dom.js";
import { Colour } from "./plot.js";
import { isBuilt, LinkKind, NodeKind } from "./terms.js";
import { labelWithUnit, reciprocal, roundedIn } from "./units.js";

/**
 * @typedef {object} Colouring
 * @property {string} title The legend's title.
 * @property {{colour: string, label: string}[]} legend
 * @property {{colour: string, weight: number}[]} styles For each link, with a `LineWeight`.
 * @property {function(number): string} describe What a link's tooltip says after its ID.
 * @property {{colour: string, nodes: number[], isBold: ?boolean, isLarge: ?boolean}[]} [dots]
 * @property {function(number): string} [describeNode] What a node's tooltip says after its ID.
 */

/** How bold a link is. Bolder links are drawn later, and so on top. */
export const LineWeight = Object.freeze({ FAINT: 0, NORMAL: 1, BOLD: 2 });

/** What a map can be coloured by. Those from PRESSURE to ROUGHNESS name a series and a unit. */
export const Measure = Object.freeze({
  WORK: "work",
  PRESSURE: "pressure",
  VELOCITY: "velocity",
  DIAMETER: "diameter",
  ROUGHNESS: "roughness",
  BREAKS: "breaks",
  FIRE_FLOW: "fire",
  ZONE: "zone",
  BACKLOG: "backlog",
  WATER_AGE: "age",
  LOSSES: "losses",
  HOURS_OF_SUPPLY: "supply",
});

// Viridis without its palest end, which would vanish on white.
const RAMP = Object.freeze(["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#e3c800"]);
const ONLY_CLASS_COLOUR = RAMP[2];
export const NO_VALUE_COLOUR = "#b9c3cc";

// Fewer distinct values than this are taken for a list, such as a catalog's sizes.
const FEW_VALUES = 25;
// Significant digits of a boundary between classes: coarse if that keeps them all apart.
const COARSE_DIGITS = 2;
const FINE_DIGITS = 3;
// Works are drawn bold only while they are on less than this share of the links.
const MOST_BOLD_SHARE = 0.6;

// `decimals` are those that a value is still good for once it is converted to US units.
const MEASURES = Object.freeze({
  [Measure.WORK]: { name: "Year of work" },
  [Measure.PRESSURE]: { name: "Pressure", decimals: 1, continuous: true },
  [Measure.VELOCITY]: { name: "Velocity", decimals: 1, continuous: true },
  [Measure.DIAMETER]: { name: "Diameter", decimals: 1 },
  [Measure.ROUGHNESS]: { name: "Roughness", decimals: 3 },
  [Measure.BREAKS]: { name: "Break risk", continuous: true },
  [Measure.FIRE_FLOW]: { name: "Fire flow" },
  [Measure.ZONE]: { name: "Pressure zone" },
  [Measure.BACKLOG]: { name: "Backlog" },
  [Measure.WATER_AGE]: { name: "Water age", continuous: true, unit: { symbol: "h", size: 1 } },
  [Measure.LOSSES]: { name: "Losses", continuous: true },
  [Measure.HOURS_OF_SUPPLY]: { name: "Hours of supply" },
});
// The head loss formulas whose roughness is not a height.
const ROUGHNESS_TITLES = Object.freeze({
  "H-W": "Roughness (Hazen-Williams C)",
  "C-M": "Roughness (Manning n)",
});
// How a pipe's works differ between runs.
const Difference = Object.freeze({
  PIPE: { colour: Colour.ORANGE, label: "work in some runs only" },
  SIZE: { colour: Colour.BLUE, label: "differs in action or size" },
  YEAR: { colour: Colour.PINK, label: "differs in year only" },
  NONE: { colour: Colour.GREEN, label: "the same work in all" },
});

/** Each measure that a run has, with its name, as the choices of a drop-down list. */
export function measureChoices(run) {
  const choices = Object.entries(MEASURES).map(([measure, { name }]) => [measure, name]);
  const has = {
    [Measure.BREAKS]: Boolean(run.break_rates),
    [Measure.FIRE_FLOW]: Boolean(run.fire),
    [Measure.ZONE]: Boolean(run.node_zones),
    [Measure.BACKLOG]: run.backlog?.length > 0,
    [Measure.WATER_AGE]: Boolean(run.water_ages),
    [Measure.LOSSES]: Boolean(run.losses),
    [Measure.HOURS_OF_SUPPLY]: Boolean(run.hours_of_supply),
  };
  return choices.filter(([measure]) => has[measure] ?? true);
}

/** A measure's value on each link in a run's units, or null where it has none. */
export function valuesOf(measure, geometry, state, works, run) {
  const units = run.shown_in;
  if (measure === Measure.WORK) {
    const lastYears = new Map(works.filter(isBuilt).map((work) => [work.pipe, work.year]));
    return geometry.links.map((link) => lastYears.get(link) ?? null);
  }
  if (measure === Measure.BREAKS) {
    const perDistance = reciprocal(units.distance);
    return run.break_rates.map((rate) => roundedIn(rate, perDistance, FINE_DIGITS));
  }
  if (!state) {
    return geometry.links.map(() => null);
  }
  const metricValues =
    measure === Measure.PRESSURE
      ? geometry.links.map((_, link) => linkPressure(link, geometry, state))
      : state[measure];
  const { decimals } = MEASURES[measure];
  return metricValues.map((value) => roundedIn(value, units[measure], decimals));
}

// The lower pressure of a link's two ends, leaving out an end at an open water surface.
function linkPressure(link, geometry, state) {
  const exists = state.diameter[link] != null || geometry.link_kinds[link] === LinkKind.PUMP;
  const pressures = [geometry.start[link], geometry.end[link]]
    .filter((node) => ![NodeKind.RESERVOIR, NodeKind.TANK].includes(geometry.node_kinds[node]))
    .map((node) => state.pressure[node])
    .filter(isValue);
  return exists && pressures.length > 0 ? Math.min(...pressures) : null;
}

function isValue(value) {
  return value != null;
}

/**
 * Colour the links by a measure.
 * @param {string} measure A `Measure`.
 * @param {object} run
 * @param {Array<?number>} values The measure on each link, as `valuesOf` gives it.
 * @param {Array<?number>} reference The values that fix the classes, so that a colour means the
 *   same in every year.
 * @param {Set<number>} linksWithWorks
 * @returns {Colouring}
 */
export function byMeasure(measure, run, values, reference, linksWithWorks) {
  const { boundaries, labels } = classesFor(measure, values, reference);
  const legend = labels.map((label, i) => ({ colour: classColour(i, labels.length), label }));
  const marksWorks = linksWithWorks.size < MOST_BOLD_SHARE * values.length;

  const styles = values.map((value, link) => {
    const style = { colour: NO_VALUE_COLOUR, weight: LineWeight.FAINT };
    if (isValue(value)) {
      const classIndex = boundaries.filter((boundary) => value >= boundary).length;
      style.colour = classColour(classIndex, labels.length);
      style.weight = LineWeight.NORMAL;
    }
    if (marksWorks && linksWithWorks.has(link)) {
      style.weight = LineWeight.BOLD;
    }
    return style;
  });
  if (values.includes(null)) {
    legend.push({
      colour: NO_VALUE_COLOUR,
      label: measure === Measure.WORK ? "no work" : "none",
    });
  }
  const isBare = [Measure.WORK, Measure.ROUGHNESS, Measure.BREAKS].includes(measure);
  const unit = isBare ? "" : unitOf(measure, run).symbol;
  const describe = (link) => (isValue(values[link]) ? ` · ${values[link]} ${unit}` : "");
  return { title: titleOf(measure, run), legend, styles, describe };
}

function titleOf(measure, run) {
  if (measure === Measure.ROUGHNESS && run.formula in ROUGHNESS_TITLES) {
    return ROUGHNESS_TITLES[run.formula];
  }
  if (measure === Measure.BREAKS) {
    return `Breaks a year per ${run.shown_in.distance.symbol}, with no works`;
  }
  const { name } = MEASURES[measure];
  return measure === Measure.WORK ? name : labelWithUnit(name, unitOf(measure, run));
}

/** The unit in which a run shows a measure. */
export function unitOf(measure, run) {
  if (measure === Measure.LOSSES) {
    const { flow, distance } = run.shown_in;
    return { symbol: `${flow.symbol} per ${distance.symbol}`, size: flow.size / distance.size };
  }
  return MEASURES[measure].unit ?? run.shown_in[measure];
}

/**
 * Colour each link by the older water at its ends, and mark the customers above the limit.
 * @returns {Colouring}
 */
export function byWaterAge(run, geometry, year, linksWithWorks) {
  const onLinks = (ages) =>
    geometry.links.map((_, link) => {
      const ends = [ages[geometry.start[link]], ages[geometry.end[link]]].filter(isValue);
      return ends.length > 0 ? Math.max(...ends) : null;
    });
  const ages = run.water_ages[year] ?? [];
  const reference = onLinks(Object.values(run.water_ages).at(-1));
  const colouring = byMeasure(Measure.WATER_AGE, run, onLinks(ages), reference, linksWithWorks);
  const tooOld = [...ages.keys()].filter(
    (node) =>
      geometry.node_kinds[node] === NodeKind.JUNCTION &&
      ages[node] > (run.max_water_age ?? Infinity),
  );
  const marks = { colour: Colour.RED, nodes: tooOld, label: "above the limit", isBold: true };
  return {
    ...colouring,
    legend: tooOld.length > 0 ? [...colouring.legend, marks] : colouring.legend,
    dots: [marks],
    describeNode: (node) => (isValue(ages[node]) ? ` · ${ages[node]} h` : ""),
  };
}

function classColour(index, classCount) {
  if (classCount === 1) {
    return ONLY_CLASS_COLOUR;
  }
  return RAMP[Math.round((index * (RAMP.length - 1)) / (classCount - 1))];
}

function classesFor(measure, values, reference) {
  const isDiscrete = !MEASURES[measure].continuous && new Set(reference).size < FEW_VALUES;
  const needsOwnValues = isDiscrete || !reference.some(isValue);
  const sample = needsOwnValues ? reference.concat(values) : reference;
  return classesOf(sample, { areYears: measure === Measure.WORK, isDiscrete });
}

// Up to six classes, at rounded quantiles; a few distinct values each get a class of their own.
// A class starts at its boundary, so there is one label more than there are boundaries.
function classesOf(sample, { areYears, isDiscrete }) {
  const sorted = Float64Array.from(sample.filter(isValue)).sort();
  const values = distinct(sorted);
  if (values.length < 2 || (isDiscrete && values.length <= RAMP.length)) {
    return {
      boundaries: values.slice(1),
      labels: values.map(areYears ? String : shortNumber),
    };
  }
  const keepsExactValues = areYears || (isDiscrete && values.length < FEW_VALUES);
  const starts = keepsExactValues ? quantilesOf(values) : rounded(quantilesOf(sorted));
  const boundaries = distinct(starts);
  return { boundaries, labels: areYears ? yearLabels(boundaries) : rangeLabels(boundaries) };
}

// The values that cut a sorted array into one equal part for each colour.
function quantilesOf(sorted) {
  const quantiles = [];
  for (let i = 1; i < RAMP.length; i++) {
    quantiles.push(sorted[Math.floor((i * sorted.length) / RAMP.length)]);
  }
  return quantiles;
}

function rounded(quantiles) {
  const roundTo = (digits) => quantiles.map((value) => Number(value.toPrecision(digits)));
  const coarse = roundTo(COARSE_DIGITS);
  return distinct(coarse).length === quantiles.length ? coarse : roundTo(FINE_DIGITS);
}

function shortNumber(value) {
  return String(Number(value.toPrecision(FINE_DIGITS)));
}

function yearLabels(boundaries) {
  const between = boundaries.slice(0, -1).map((first, i) => {
    const last = boundaries[i + 1] - 1;
    return last > first ? `${first}–${last}` : `${first}`;
  });
  return [`before ${boundaries[0]}`, ...between, `${boundaries.at(-1)} on`];
}

function rangeLabels(boundaries) {
  const texts = boundaries.map(shortNumber);
  const between = texts.slice(0, -1).map((text, i) => `${text} to ${texts[i + 1]}`);
  return [`under ${texts[0]}`, ...between, `${texts.at(-1)} and over`];
}

/**
 * Colour the links by how their works differ between the runs of a comparison.
 * @returns {Colouring}
 */
export function byDifference(geometry, comparison) {
  const byPipe = new Map(comparison.common.map((row) => [row.pipe, Difference.NONE]));
  for (const row of comparison.works) {
    byPipe.set(row.pipe, differenceOf(row));
  }
  return inClasses(geometry, byPipe, Object.values(Difference));
}

// `byPipe` has the class of each pipe with a work, which is one of the `classes`.
function inClasses(geometry, byPipe, classes) {
  const ofLinks = geometry.links.map((link) => byPipe.get(link));
  return {
    title: "Works",
    legend: [...classes, { colour: NO_VALUE_COLOUR, label: "no work" }],
    styles: ofLinks.map((own) => ({
      colour: own ? own.colour : NO_VALUE_COLOUR,
      weight: own ? LineWeight.BOLD : LineWeight.FAINT,
    })),
    describe: (link) => (ofLinks[link] ? ` · ${ofLinks[link].label}` : ""),
  };
}

function differenceOf(row) {
  switch (row.differs) {
    case "pipe":
      return Difference.PIPE;
    case "year":
      return Difference.YEAR;
    default:
      return Difference.SIZE;
  }
}

/**
 * Colour the links by whether their first work comes before a year.
 * @returns {Colouring}
 */
export function byUrgency(geometry, works, firstLaterYear) {
  const soon = { colour: Colour.RED, label: `before ${firstLaterYear}` };
  const later = { colour: Colour.BLUE, label: `from ${firstLaterYear} on` };
  const latestFirst = works.filter(isBuilt).sort((one, other) => other.year - one.year);
  const byPipe = new Map(
    latestFirst.map((work) => [work.pipe, work.year < firstLaterYear ? soon : later]),
  );
  return inClasses(geometry, byPipe, [soon, later]);
}

/**
 * Colour the links by whether they have a work, or still lack one that the last year needs.
 * @returns {Colouring}
 */
export function byBacklog(geometry, works, backlog) {
  const built = { colour: Colour.BLUE, label: "built by then" };
  const left = { colour: Colour.RED, label: "in the backlog at the end" };
  const byPipe = new Map([
    ...works.filter(isBuilt).map((work) => [work.pipe, built]),
    ...backlog.map((work) => [work.asset, left]),
  ]);
  return inClasses(geometry, byPipe, [built, left]);
}

/**
 * Colour a forecast's mains by the year from which replacing them pays.
 * @returns {Colouring}
 */
export function byPayingYear(geometry, mains) {
  const years = new Map(mains.map((main) => [main.pipe, main.pays_in]));
  const values = geometry.links.map((main) => years.get(main) ?? null);
  const paying = new Set([...values.keys()].filter((link) => values[link] !== null));
  const colouring = byMeasure(Measure.WORK, {}, values, values, paying);
  const relabelled = (entry) => (entry.label === "no work" ? { ...entry, label: "never" } : entry);
  return { ...colouring, title: "Replacing pays from", legend: colouring.legend.map(relabelled) };
}

/**
 * Every link alike, for a map from which something is picked.
 * @returns {Colouring}
 */
export function plainColouring(geometry) {
  const style = { colour: Colour.BLUE, weight: LineWeight.NORMAL };
  return { title: "", legend: [], styles: geometry.links.map(() => style), describe: () => "" };
}
