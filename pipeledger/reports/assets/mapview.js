// A run's map with its controls.
"use strict";

(() => {
  const { tag, Measure } = PL;
  // Pressures and their limits arrive rounded to 0.01 m, so a smaller shortfall may be none.
  const PRESSURE_TOLERANCE_M = 0.011;
  // A study with no start year counts its years from 0.
  const FIRST_CALENDAR_YEAR = 1000;

  /**
   * A map with a choice of colours and conditions, and sliders for the year and the step.
   * `moment` is `{ year }` or `{ step }`, by the slider moved last. `shown` is what `load` gave.
   */
  PL.MapView = class {
    shown = null;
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
     * @param {function(object): Promise} options.load Takes a moment with a `condition`, and gives
     *   the `works` and the `state` to show, and any `step`.
     * @param {function(object)} options.onPick Gets each item that the user picks on the map.
     * @param {function()} [options.onChange] Is called whenever another state has been drawn.
     */
    constructor(run, geometry, { years, lastStep, load, onPick, onChange = () => {} }) {
      this.run = run;
      this.geometry = geometry;
      this.linkIndex = new Map(geometry.links.map((link, index) => [link, index]));
      this.moment = years.length > 0 ? { year: years.at(-1) } : { step: lastStep };
      this.condition = run.conditions[0];
      this.measure = firstMeasure(run);
      this.#load = load;
      this.#onChange = onChange;

      this.map = new PL.NetworkMap(geometry, onPick);
      this.status = tag("span.soft.small", { role: "status" });
      this.sliders = this.#makeSliders(years, lastStep);
      this.controls = this.#makeControls();
      this.element = tag("div", {}, this.controls, this.map.element, this.status, this.sliders);
      this.#refresh();
    }

    #makeControls() {
      const { conditions } = this.run;
      const chooseMeasure = (measure) => {
        this.measure = measure;
        this.#showOnMap();
      };
      const chooseCondition = (condition) => {
        this.condition = condition;
        this.#refresh();
      };
      const backgroundBox = tag("input", {
        type: "checkbox",
        checked: true,
        onchange: (event) => this.map.showBackground(event.target.checked),
      });
      return tag(
        "div.row.controls",
        {},
        PL.select("Colour by", PL.scales.measureChoices(), chooseMeasure, this.measure),
        conditions.length > 1 && PL.select("Condition", conditions, chooseCondition),
        this.geometry.background && tag("label", {}, backgroundBox, " Background"),
      );
    }

    #makeSliders(years, lastStep) {
      const sliders = [];
      if (years.length > 1) {
        sliders.push(this.#makeSlider("Year", "year", years, String));
      }
      if (lastStep > 0) {
        const steps = [...Array(lastStep + 1).keys()];
        sliders.push(this.#makeSlider("Step", "step", steps, (step) => `${step} of ${lastStep}`));
      }
      return sliders;
    }

    // The slider starts at the last of its values. Moving it makes the moment `{ [key]: value }`.
    #makeSlider(label, key, values, describe) {
      const last = values.length - 1;
      const output = tag("output", {}, describe(values[last]));
      const input = tag("input", {
        type: "range",
        min: 0,
        max: last,
        value: last,
        "aria-label": label,
      });
      input.addEventListener("input", () => {
        const value = values[input.valueAsNumber];
        this.moment = { [key]: value };
        output.textContent = describe(value);
        input.setAttribute("aria-valuetext", output.textContent);
        this.#refresh();
      });
      return tag("label.slider", { "data-key": key }, label, input, output);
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
        this.shown = await this.#load({ ...this.moment, condition: this.condition });
        this.#referenceState ||= this.shown.state;
        this.#showOnMap();
        this.#onChange();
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
      const valuesOf = (aState, itsWorks) =>
        PL.scales.valuesOf(measure, geometry, aState, itsWorks, run.shown_in);
      const values = valuesOf(state, works);
      const reference = valuesOf(this.#referenceState, run.works);
      const linksWithWorks = this.#linksOf(works.filter(PL.isBuilt));
      const colouring = PL.scales.byMeasure(measure, run, values, reference, linksWithWorks);
      this.map.show(colouring, state ? failingNodes(state) : []);

      const when = describeMoment(run, this.shown);
      const count = PL.number(linksWithWorks.size, 0);
      this.status.textContent = `Showing the network ${when}, with works on ${count} of its pipes.`;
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
  function describeMoment(run, { state, step }) {
    const parts = [];
    if (step != null) {
      parts.push(`after step ${step}`);
    }
    if (state && PL.isDated(run)) {
      parts.push(state.year < FIRST_CALENDAR_YEAR ? `in year ${state.year}` : `in ${state.year}`);
    }
    if (state) {
      parts.push(`(${state.condition})`);
    }
    return parts.join(" ");
  }
})();
