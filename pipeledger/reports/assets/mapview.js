// A run's map with its controls.

import { capitalised, distinct, fill, labelledSelect, tag } from "./dom.js";
import { NetworkMap } from "./map.js";
import { captionOf, validChoices, worksInService } from "./mapchoices.js";
import { byBacklog, byMeasure, byWaterAge, Measure, measureChoices, valuesOf } from "./scales.js";
import { byFireFlow, byZone } from "./service.js";
import { isBuilt } from "./terms.js";
import { byHoursOfSupply, byLosses } from "./water.js";

// Pressures and their limits arrive rounded to 0.01 m, so a smaller shortfall may be none.
const PRESSURE_TOLERANCE_M = 0.011;
const MEASURES_WITH_OWN_MARKS = Object.freeze([
  Measure.FIRE_FLOW,
  Measure.WATER_AGE,
  Measure.HOURS_OF_SUPPLY,
]);
const HOURLY_MEASURES = Object.freeze([Measure.PRESSURE, Measure.VELOCITY]);

/**
 * A map with a choice of colours and conditions, and sliders for the year, the hour and the step.
 * `choices` are what was asked for last. `shown` is what `load` gave last, with its own `choices`.
 */
export class MapView {
  shown = null;
  #offered;
  #sliders = new Map(); // by the choice that each makes
  #hourSlider = tag("div");
  #referenceState = null; // the first state shown, which fixes the classes of the colours
  #isLoading = false;
  #isOutOfDate = false;
  #load;
  #onChange;

  /**
   * @param {object} run
   * @param {object} geometry
   * @param {object} options
   * @param {number[]} options.years The years that can be shown.
   * @param {number} [options.lastStep] Without it, steps cannot be shown.
   * @param {object} [options.first] Any of the `Choices` with which it begins.
   * @param {function(object): Promise} options.load Takes a `year` or a `step`, a `condition` and
   *   an `hour`, and gives the `works` and the `state` to show, and any `step` and `time`.
   * @param {function(object)} options.onPick Gets each item that the user picks on the map.
   * @param {function()} [options.onChange] Is called whenever something else has been drawn.
   */
  constructor(run, geometry, { years, lastStep, first = {}, load, onPick, onChange }) {
    this.run = run;
    this.geometry = geometry;
    this.linkIndex = new Map(geometry.links.map((link, index) => [link, index]));
    this.#offered = { years, lastStep };
    this.choices = validChoices(run, this.#offered, first);
    this.#load = load;
    this.#onChange = onChange;

    this.map = new NetworkMap(geometry, onPick);
    this.status = tag("span.soft.small", { role: "status" });
    this.controls = this.#makeControls();
    const steps = [...Array((lastStep ?? 0) + 1).keys()];
    const sliders = [
      this.#hourSlider,
      years.length > 1 && this.#makeSlider("year", years, String),
      lastStep > 0 && this.#makeSlider("step", steps, (step) => `${step} of ${lastStep}`),
    ];
    this.element = tag("div", {}, this.controls, this.map.element, this.status, sliders);
    this.#offerHours();
    this.#refresh();
  }

  /** A view of a run that comes with its `geometry` and its `states`, and so needs no server. */
  static ofOwnStates(run, options) {
    const load = async ({ year, condition }) => {
      const states = run.states.filter((state) => state.year === year);
      const isAsked = (state) => [state.family, state.condition].includes(condition);
      // In a year in which a case holds, the worst case of its condition stands for it.
      const family = run.states.find(isAsked)?.family;
      const worst = states.find((state) => state.family === family);
      return {
        works: run.works.filter((work) => work.year <= year),
        state: states.find(isAsked) ?? worst ?? states[0],
      };
    };
    const years = distinct(run.states.map((state) => state.year));
    return new MapView(run, run.geometry, { years, load, ...options });
  }

  /** `{ year }` or `{ step }`, by the slider that was moved last. */
  get moment() {
    const { year, step } = this.choices;
    return step === null ? { year } : { step };
  }

  /** Show something else. A year or an hour takes the place of a step. */
  choose(changes) {
    const before = this.choices;
    const isDatedAnew = "year" in changes || "hour" in changes;
    const asked = { ...before, step: isDatedAnew ? null : before.step, ...changes };
    if (changes.hour != null && !HOURLY_MEASURES.includes(asked.colour)) {
      asked.colour = Measure.PRESSURE; // nothing else changes from hour to hour
    }
    this.choices = validChoices(this.run, this.#offered, asked);
    if (this.choices.condition !== before.condition) {
      this.#offerHours();
    }
    this.#refresh();
  }

  // Only a condition that is a run over time has hours.
  #offerHours() {
    const lastHour = this.run.hours?.[this.choices.condition];
    const hours = [null, ...Array((lastHour ?? 0) + 1).keys()];
    const describe = (hour) => (hour === null ? "tightest" : `${hour} of ${lastHour}`);
    fill(this.#hourSlider, Boolean(lastHour) && this.#makeSlider("hour", hours, describe));
  }

  #makeControls() {
    const failing = (this.run.failing_cases ?? []).map((name) => [name, `Fails: ${name}`]);
    const conditions = [...this.run.conditions, ...failing];
    const chooseCondition = (condition) => this.choose({ condition });
    const hasBackground = Boolean(this.geometry.background || this.geometry.basemap);
    const backgroundBox = tag("input", {
      type: "checkbox",
      checked: true,
      onchange: (event) => this.map.showBackground(event.target.checked),
    });
    return tag(
      "div.row.controls",
      {},
      labelledSelect("Colour by", measureChoices(this.run), (colour) => this.choose({ colour })),
      conditions.length > 1 &&
        labelledSelect("Condition", conditions, chooseCondition, this.choices.condition),
      hasBackground && tag("label", {}, backgroundBox, " Background"),
    );
  }

  #makeSlider(name, values, describe) {
    const label = capitalised(name);
    const output = tag("span.reading");
    const range = { min: 0, max: values.length - 1 };
    const input = tag("input", { type: "range", ...range, "aria-label": label });
    input.addEventListener("input", () => this.choose({ [name]: values[input.valueAsNumber] }));
    const element = tag("label.slider", {}, label, input, output);
    this.#sliders.set(name, (value, isIdle) => {
      input.value = values.indexOf(value);
      output.textContent = describe(value);
      input.setAttribute("aria-valuetext", output.textContent);
      element.classList.toggle("idle", isIdle);
    });
    return element;
  }

  // A year is shown under the last step's plan, and a step in the year that it was taken for.
  #showChoices() {
    const { year, step, hour, colour } = this.choices;
    const isStep = step !== null;
    this.controls.querySelector("select").value = colour;
    this.#sliders.get("year")?.(this.#yearOfStep(step) ?? year, isStep);
    this.#sliders.get("step")?.(step ?? this.#offered.lastStep, !isStep);
    this.#sliders.get("hour")?.(hour, isStep);
  }

  #yearOfStep(step) {
    return step !== null && this.shown?.step === step ? this.shown.state?.year : null;
  }

  // One request at a time: dragging a slider then costs the server only the positions that it
  // can keep up with, and no slow answer comes after a newer one.
  async #refresh() {
    this.#showChoices();
    if (this.#isLoading) {
      this.#isOutOfDate = true;
      return;
    }
    this.#isLoading = true;
    try {
      await this.#loadAndShow();
    } catch (error) {
      this.status.textContent = `The map is out of date. ${error.message}`;
    }
    this.#isLoading = false;
    if (this.#isOutOfDate) {
      this.#isOutOfDate = false;
      this.#refresh();
    }
  }

  async #loadAndShow() {
    const { choices } = this;
    const query = { ...this.moment, condition: choices.condition, hour: choices.hour };
    const asked = JSON.stringify(query);
    const loaded = this.shown?.asked === asked ? this.shown : await this.#load(query);
    this.shown = { ...loaded, asked, choices };
    this.#referenceState ||= this.shown.state;
    this.#showChoices();
    this.#showOnMap();
    this.#onChange?.();
  }

  #showOnMap() {
    const { state, choices } = this.shown;
    const works = worksInService(this.shown);
    const linksWithWorks = this.#linksOf(works.filter(isBuilt));
    const equipment = this.geometry.equipment.filter(({ asset, action }) =>
      works.some((work) => work.asset === asset && work.action === action),
    );
    const marksFailures = state && !MEASURES_WITH_OWN_MARKS.includes(choices.colour);
    const failing = marksFailures ? failingNodes(state) : [];
    this.map.show(this.#colouring(works, linksWithWorks), failing, equipment);
    this.status.textContent = captionOf(this.run, this.shown);
  }

  #colouring(works, linksWithWorks) {
    const { run, geometry } = this;
    const { state, step, choices } = this.shown;
    // These are known under the final plan, and not at each step of a search.
    const year = step == null ? state?.year : null;
    const ofWholePlans = {
      [Measure.FIRE_FLOW]: () => byFireFlow(run, geometry, year, linksWithWorks),
      [Measure.ZONE]: () => byZone(run, geometry, year),
      [Measure.BACKLOG]: () => byBacklog(geometry, works, run.backlog),
      [Measure.WATER_AGE]: () => byWaterAge(run, geometry, year, linksWithWorks),
      [Measure.LOSSES]: () => byLosses(run, geometry, year, linksWithWorks),
      [Measure.HOURS_OF_SUPPLY]: () => byHoursOfSupply(run, geometry, year),
    };
    const measure = choices.colour;
    if (measure in ofWholePlans) {
      return ofWholePlans[measure]();
    }
    const reference = valuesOf(measure, geometry, this.#referenceState, run.works, run);
    const values = valuesOf(measure, geometry, state, works, run);
    return byMeasure(measure, run, values, reference, linksWithWorks);
  }

  #linksOf(works) {
    const worksOnLinks = works.filter((work) => this.linkIndex.has(work.pipe));
    return new Set(worksOnLinks.map((work) => this.linkIndex.get(work.pipe)));
  }
}

// The nodes that have a limit, and are below it or cut off.
function failingNodes(state) {
  return [...state.pressure.keys()].filter((node) => {
    const pressure = state.pressure[node];
    const limit = state.min_pressure[node];
    return limit != null && (pressure == null || pressure < limit - PRESSURE_TOLERANCE_M);
  });
}
