// A map of a model's errors at its sensors, and of what a calibration has changed.

import { labelledSelect, tag } from "./dom.js";
import { NetworkMap } from "./map.js";
import { Colour } from "./plot.js";
import { sensorName, unitOfSensor } from "./readings.js";
import { byMeasure, LineWeight, Measure, NO_VALUE_COLOUR } from "./scales.js";
import { Sensed } from "./terms.js";
import { quantityText, roundedIn } from "./units.js";

/** What it can be coloured by. The first two are also the keys of a sensor's `error`. */
export const FitColour = Object.freeze({
  BEFORE: "before",
  AFTER: "after",
  CHANGE: "change",
  ROUGHNESS: "roughness",
});
const NAMES = Object.freeze({
  [FitColour.BEFORE]: "Errors as given",
  [FitColour.AFTER]: "Errors as fitted",
  [FitColour.CHANGE]: "Change of roughness",
  [FitColour.ROUGHNESS]: "Fitted roughness",
});
const CLOSE_M = 0.5;
const FAR_M = 2;
const ROUGHNESS_DECIMALS = 3;
const PERCENT = 100;
// Each class of the fitted roughness, as a multiple of the given, lies below its bound.
const CHANGES = Object.freeze([
  { bound: 0.7, colour: "#8c510a", label: "over 30 % lower" },
  { bound: 0.9, colour: Colour.ORANGE, label: "10 to 30 % lower" },
  { bound: 1.1, colour: NO_VALUE_COLOUR, label: "within 10 %" },
  { bound: 1.3, colour: Colour.SKY, label: "10 to 30 % higher" },
  { bound: Infinity, colour: Colour.BLUE, label: "over 30 % higher" },
]);
const FAINT = Object.freeze({ colour: NO_VALUE_COLOUR, weight: LineWeight.FAINT });

/** To put in the page as its `element`. A `run` that has no `roughness` is a check. */
export class FitMap {
  /** `onPick` gets the ID of what is picked, and `onColour` each new `FitColour`. */
  constructor(run, geometry, { colour, onPick = () => {}, onColour = () => {} } = {}) {
    const pick = (item) => onPick(geometry[`${item.kind}s`][item.index], item);
    this.map = new NetworkMap(geometry, pick);
    const show = (chosen) => this.map.show(colouringOf(run, geometry, chosen));
    const first = run.roughness && colour in NAMES ? colour : FitColour.BEFORE;
    const onChange = (chosen) => {
      show(chosen);
      onColour(chosen);
    };
    const select = labelledSelect("Colour by", Object.entries(NAMES), onChange, first);
    this.controls = tag("div.row.controls", {}, run.roughness && select);
    this.element = tag("div", {}, this.controls, this.map.element);
    show(first);
  }
}

function colouringOf(run, geometry, colour) {
  if (colour === FitColour.BEFORE || colour === FitColour.AFTER) {
    return byError(run, geometry, colour);
  }
  const colouring = colour === FitColour.CHANGE ? byChange(run) : byRoughness(run);
  return withSuspects(colouring, run, geometry);
}

/**
 * Mark each gauge by its largest error in a model.
 * @returns {Colouring}
 */
function byError(run, geometry, model) {
  const worst = new Map();
  for (const sensor of run.sensors.filter(({ kind }) => kind !== Sensed.FLOW)) {
    const node = geometry.nodes.indexOf(sensor.asset);
    if (Math.abs(sensor.error[model] ?? NaN) >= Math.abs(worst.get(node)?.error[model] ?? 0)) {
      worst.set(node, sensor);
    }
  }
  const [close, far] = [CLOSE_M, FAR_M].map((head) => quantityText(head, run.shown_in.pressure, 1));
  const classes = [
    { bound: -FAR_M, colour: Colour.BLUE, label: `over ${far} too low` },
    { bound: -CLOSE_M, colour: Colour.SKY, label: "too low" },
    { bound: CLOSE_M, colour: Colour.GREEN, label: `within ${close}` },
    { bound: FAR_M, colour: Colour.ORANGE, label: "too high" },
    { bound: Infinity, colour: Colour.RED, label: `over ${far} too high` },
  ];
  const classOf = (node) => classes.find(({ bound }) => worst.get(node).error[model] < bound);
  const describeNode = (node) => {
    const sensor = worst.get(node);
    const unit = sensor && unitOfSensor(sensor, run.shown_in);
    return sensor ? ` · ${quantityText(sensor.error[model], unit, 2)} (${sensorName(sensor)})` : "";
  };
  return {
    title: `The model ${model === FitColour.BEFORE ? "as given" : "as fitted"} is`,
    legend: classes,
    styles: geometry.links.map(() => FAINT),
    describe: () => "",
    describeNode,
    dots: classes.map((own) => ({
      colour: own.colour,
      nodes: [...worst.keys()].filter((node) => classOf(node) === own),
      isLarge: true,
    })),
  };
}

function byChange({ roughness, roughness_before: before, formula }) {
  const ratios = roughness.map((value, link) => (value == null ? null : value / before[link]));
  const styleOf = (ratio) => {
    const own = ratio && CHANGES.find(({ bound }) => ratio < bound);
    return own ? { colour: own.colour, weight: LineWeight.NORMAL } : FAINT;
  };
  return {
    title: `${formula === "H-W" ? "Hazen-Williams C" : "Roughness"}, against the model as given`,
    legend: CHANGES,
    styles: ratios.map(styleOf),
    describe: (link) => (ratios[link] ? ` · ${Math.round(PERCENT * ratios[link])} % of it` : ""),
  };
}

function byRoughness(run) {
  const unit = run.shown_in.roughness;
  const values = run.roughness.map((value) => roundedIn(value, unit, ROUGHNESS_DECIMALS));
  return byMeasure(Measure.ROUGHNESS, run, values, values, new Set());
}

// A valve's pipe may be too short to see, so its ends are marked too.
function withSuspects(colouring, { suspects, next_tests: tests }, geometry) {
  const nodeOf = (name) => geometry.nodes.indexOf(name);
  const valves = suspects.filter((one) => one.datum_m == null);
  const links = valves.map(({ asset }) => geometry.links.indexOf(asset));
  const gauges = suspects.filter((one) => one.datum_m != null);
  const ends = links.flatMap((link) => [geometry.start[link], geometry.end[link]]);
  const marks = [
    { colour: Colour.GREEN, label: "to test next", nodes: tests.map((one) => nodeOf(one.hydrant)) },
    { colour: Colour.PINK, label: "wrong datum", nodes: gauges.map((one) => nodeOf(one.asset)) },
    { colour: Colour.BLACK, label: "shut valve", nodes: ends },
  ].filter(({ nodes }) => nodes.length > 0);
  const shut = { colour: Colour.BLACK, weight: LineWeight.BOLD };
  return {
    ...colouring,
    legend: [...colouring.legend, ...marks],
    styles: colouring.styles.map((style, link) => (links.includes(link) ? shut : style)),
    dots: marks.map((mark) => ({ ...mark, isLarge: true })),
  };
}
