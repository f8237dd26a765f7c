// A run's map with its controls. `load({ year or step, condition })` gives the works and the state to show.
"use strict";

PL.MapView = class {
  constructor(run, geometry, { years, lastStep, load, onpick, onchange = () => {} }) {
    const { h } = PL;
    Object.assign(this, { run, geometry, load, onchange, at: years.length ? { year: years.at(-1) } : { step: lastStep }, condition: run.conditions[0] });
    this.measure = run.last_year > run.start_year && new Set(run.works.map((work) => work.year)).size > 1 ? "work" : "diameter";
    this.map = new PL.NetworkMap(geometry, onpick);
    this.linkNumber = new Map(geometry.links.map((link, i) => [link, i]));
    this.status = h("span.soft.small", { role: "status" });
    this.sliders = [
      years.length > 1 && this.slider("Year", "year", years.length - 1, (i) => years[i], (year) => `${year}`),
      lastStep > 0 && this.slider("Step", "step", lastStep, (i) => i, (step) => `${step} of ${lastStep}`),
    ].filter(Boolean);
    const measures = Object.entries(PL.scales.measures).map(([key, { name }]) => [key, name]);
    const background = h("input", { type: "checkbox", checked: true, onchange: () => { this.map.hideBackground = !background.checked; this.map.draw(); } });
    this.controls = h("div.row.controls", {},
      PL.select("Colour by", measures, (measure) => { this.measure = measure; this.paint(); }, this.measure),
      run.conditions.length > 1 && PL.select("Condition", run.conditions, (condition) => { this.condition = condition; this.refresh(); }),
      geometry.background && h("label", {}, background, " Background"));
    this.element = h("div", {}, this.controls, this.map.element, this.status, this.sliders);
    this.refresh();
  }

  slider(label, key, max, valueAt, text) {
    const { h } = PL;
    const output = h("output", {}, text(valueAt(max)));
    const input = h("input", { type: "range", min: 0, max, value: max, "aria-label": label, oninput: () => {
      this.at = { [key]: valueAt(input.valueAsNumber) };
      input.setAttribute("aria-valuetext", (output.textContent = text(this.at[key])));
      this.refresh();
    } });
    return h("label.slider", { "data-key": key }, label, input, output);
  }

  // One request at a time: dragging a slider then costs the server only the positions that it can keep up with.
  async refresh() {
    for (const slider of this.sliders) slider.classList.toggle("idle", !(slider.dataset.key in this.at));
    if (this.loading) return (this.stale = true);
    this.loading = true;
    try {
      this.shown = await this.load({ ...this.at, condition: this.condition });
      this.reference ||= this.shown.state;
      this.paint();
      this.onchange();
    } catch (error) {
      this.status.textContent = error.message;
    }
    this.loading = false;
    if (this.stale) { this.stale = false; this.refresh(); }
  }

  paint() {
    if (!this.shown) return;
    const { run, geometry, measure, shown: { state, works, step } } = this;
    const values = PL.scales.valuesOf(measure, geometry, state, works);
    const reference = PL.scales.valuesOf(measure, geometry, this.reference, run.works);
    const worked = new Set(works.filter((work) => work.action !== "omit").map((work) => this.linkNumber.get(work.pipe)));
    const fails = (i) => state.min_pressure[i] != null && (state.pressure[i] == null || state.pressure[i] < state.min_pressure[i] - 0.011);
    this.map.show(PL.scales.paint(measure, run, values, reference, worked), state ? geometry.nodes.map((_, i) => i).filter(fails) : []);
    const when = [step != null && `after step ${step}`, state && run.last_year > run.start_year && `in ${state.year < 1000 ? "year " : ""}${state.year}`, state && `(${state.condition})`];
    this.status.textContent = `Showing the network ${when.filter(Boolean).join(" ")}, with works on ${PL.number(worked.size, 0)} of its pipes.`;
  }
};
