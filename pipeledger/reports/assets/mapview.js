// A run's map with its controls.
"use strict";

(() => {
  const { tag, Measure } = PL;
  // Pressures and their limits arrive rounded to 0.01 m, so a smaller shortfall may be none.
  const PRESSURE_TOLERANCE_M = 0.011;
  // A study with no start year counts its years from 0.

  /**
   * A map with a choice of colours and conditions, and sliders for the year, the hour and the step.
   * `moment` is `{ year }` or `{ step }`, by the slider moved last. `hour` is null for the tightest
   * moment of a run over time. `shown` is what `load` gave.
   */
  PL.MapView = class {
    shown = null;
    hour = null;
    #year; // the last that was chosen, to which the hour's slider comes back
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
     * @param {number} [options.year] The one that is shown first; by default, the last.
     * @param {number} [options.lastStep] Without it, steps cannot be shown.
     * @param {function(object): Promise} options.load Takes a moment with a `condition` and an
     *   `hour`, and gives the `works` and the `state` to show, and any `step` and `time`.
     * @param {string} [options.measure] What it is coloured by at first.
     * @param {function(object)} options.onPick Gets each item that the user picks on the map.
     * @param {function()} [options.onChange] Is called whenever another state has been drawn.
     */
    constructor(
      run,
      geometry,
      { years, year = years.at(-1), lastStep, load, measure, onPick, onChange },
    ) {
      this.run = run;
      this.geometry = geometry;
      this.linkIndex = new Map(geometry.links.map((link, index) => [link, index]));
      this.moment = years.length > 0 ? { year } : { step: lastStep };
      this.condition = run.conditions[0];
      this.measure = measure ?? firstMeasure(run);
      this.#year = year;
      this.#load = load;
      this.#onChange = onChange;

      this.map = new PL.NetworkMap(geometry, onPick);
      this.status = tag("span.soft.small", { role: "status" });
      this.sliders = this.#makeSliders(years, lastStep);
      this.controls = this.#makeControls();
      const sliders = [this.#hourSlider, this.sliders];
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
      const years = PL.distinct(run.states.map((state) => state.year));
      return new PL.MapView(run, run.geometry, { years, load, ...options });
    }

    /** Move the year's slider to a position, counted from 0. */
    goToYear(position) {
      const input = this.element.querySelector("[data-key=year] input");
      if (input) {
        input.value = position;
        input.dispatchEvent(new Event("input"));
      }
    }

    // Only a condition that is a run over time has hours.
    #offerHours() {
      this.hour = null;
      const lastHour = this.run.hours?.[this.condition];
      const hours = [null, ...Array((lastHour ?? 0) + 1).keys()];
      const describe = (hour) => (hour === null ? "tightest" : `${hour} of ${lastHour}`);
      const choose = (hour) => {
        this.hour = hour;
        this.moment = { year: this.#year };
        if (![Measure.PRESSURE, Measure.VELOCITY].includes(this.measure)) {
          this.measure = Measure.PRESSURE; // nothing else changes from hour to hour
          this.controls.querySelector("select").value = this.measure;
        }
      };
      const hasHours = Boolean(lastHour);
      PL.fill(this.#hourSlider, hasHours && this.#makeSlider("Hour", hours, 0, describe, choose));
    }

    #makeControls() {
      const failing = (this.run.failing_cases ?? []).map((name) => [name, `Fails: ${name}`]);
      const conditions = [...this.run.conditions, ...failing];
      const chooseMeasure = (measure) => {
        this.measure = measure;
        this.#showOnMap();
      };
      const chooseCondition = (condition) => {
        this.condition = condition;
        this.#offerHours();
        this.#refresh();
      };
      const hasBackground = Boolean(this.geometry.background || this.geometry.basemap);
      const backgroundBox = tag("input", {
        type: "checkbox",
        checked: true,
        onchange: (event) => this.map.showBackground(event.target.checked),
      });
      return tag(
        "div.row.controls",
        {},
        PL.select("Colour by", PL.scales.measureChoices(this.run), chooseMeasure, this.measure),
        conditions.length > 1 && PL.select("Condition", conditions, chooseCondition),
        hasBackground && tag("label", {}, backgroundBox, " Background"),
      );
    }

    #makeSliders(years, lastStep) {
      const sliders = [];
      if (years.length > 1) {
        const chooseYear = (year) => {
          this.#year = year;
          this.moment = { year };
        };
        sliders.push(
          this.#makeSlider("Year", years, years.indexOf(this.#year), String, chooseYear),
        );
      }
      if (lastStep > 0) {
        const steps = [...Array(lastStep + 1).keys()];
        const describe = (step) => `${step} of ${lastStep}`;
        const chooseStep = (step) => {
          this.moment = { step };
        };
        sliders.push(this.#makeSlider("Step", steps, lastStep, describe, chooseStep));
      }
      return sliders;
    }

    // It starts at the position `first` among its values, and passes each new one to `choose`.
    #makeSlider(label, values, first, describe, choose) {
      const output = tag("output", {}, describe(values[first]));
      const range = { min: 0, max: values.length - 1, value: first };
      const input = tag("input", { type: "range", ...range, "aria-label": label });
      input.addEventListener("input", () => {
        const value = values[input.valueAsNumber];
        choose(value);
        output.textContent = describe(value);
        input.setAttribute("aria-valuetext", output.textContent);
        this.#refresh();
      });
      return tag("label.slider", { "data-key": label.toLowerCase() }, label, input, output);
    }

    // One request at a time: dragging a slider then costs the server only the positions that it
    // can keep up with.
    async #refresh() {
      for (const slider of this.sliders) {
        slider.classList.toggle("idle", !(slider.dataset.key in this.moment));
      }
      if (this.#isLoading) {
        this.#isOutOfDate = true;
        return;
      }
      this.#isLoading = true;
      try {
        const { condition, hour } = this;
        this.shown = await this.#load({ ...this.moment, condition, hour });
        this.#referenceState ||= this.shown.state;
        this.#showOnMap();
        this.#onChange?.();
      } catch (error) {
        this.status.textContent = error.message;
      }
      this.#isLoading = false;
      if (this.#isOutOfDate) {
        this.#isOutOfDate = false;
        this.#refresh();
      }
    }

    #showOnMap() {
      if (!this.shown) {
        return;
      }
      const { run, geometry, measure } = this;
      const { state, works } = this.shown;
      const linksWithWorks = this.#linksOf(works.filter(PL.isBuilt));
      const equipment = geometry.equipment.filter(({ asset, action }) =>
        works.some((work) => work.asset === asset && work.action === action),
      );
      const marksFailures = state && measure !== Measure.FIRE_FLOW;
      const failing = marksFailures ? failingNodes(state) : [];
      this.map.show(this.#colouring(linksWithWorks), failing, equipment);

      const when = describeMoment(run, this.shown);
      const count = PL.number(linksWithWorks.size, 0);
      const built = linksWithWorks.size > 0 ? `, with works on ${count} of its pipes` : "";
      this.status.textContent = `Showing the network ${when}${built}.`;
    }

    #colouring(linksWithWorks) {
      const { run, geometry, measure } = this;
      const { state, works, step } = this.shown;
      if (measure === Measure.FIRE_FLOW) {
        // Hydrants are checked under the final plan, and not at each step of the search.
        const year = step == null ? state?.year : null;
        return PL.service.byFireFlow(run, geometry, year, linksWithWorks);
      }
      const valuesOf = (aState, itsWorks) =>
        PL.scales.valuesOf(measure, geometry, aState, itsWorks, run);
      const reference = valuesOf(this.#referenceState, run.works);
      return PL.scales.byMeasure(measure, run, valuesOf(state, works), reference, linksWithWorks);
    }

    #linksOf(works) {
      const worksOnLinks = works.filter((work) => this.linkIndex.has(work.pipe));
      return new Set(worksOnLinks.map((work) => this.linkIndex.get(work.pipe)));
    }
  };

  function firstMeasure(run) {
    const yearsWithWorks = new Set(run.works.map((work) => work.year));
    return PL.isDated(run) && yearsWithWorks.size > 1 ? Measure.WORK : Measure.DIAMETER;
  }

  // The nodes that have a limit, and are below it or cut off.
  function failingNodes(state) {
    return [...state.pressure.keys()].filter((node) => {
      const pressure = state.pressure[node];
      const limit = state.min_pressure[node];
      return limit != null && (pressure == null || pressure < limit - PRESSURE_TOLERANCE_M);
    });
  }

  // Such as "after step 12 in 2041 (peak hour)".
  function describeMoment(run, { state, step, time }) {
    const parts = [];
    if (step != null) {
      parts.push(`after step ${step}`);
    }
    if (state && PL.isDated(run)) {
      parts.push(`in ${PL.yearName(state.year)}`);
    }
    if (state) {
      parts.push(time ? `at ${time} (${state.condition})` : `(${state.condition})`);
    }
    return parts.join(" ");
  }
})();
