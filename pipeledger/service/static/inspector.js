// The panel beside the map: a pipe's why and history, or a node's pressures, routes and profile.
"use strict";

PL.Inspector = class {
  constructor(run, geometry) {
    const { h } = PL;
    Object.assign(this, { run, geometry, item: null, source: null });
    this.element = h("section.card.inspector", { "aria-live": "polite" }, h("h2", {}, "Details"),
      h("p.soft", {}, "Click a pipe to see why it has its work, or has none. Click a node to see its pressure and its routes to the sources."));
  }

  async show(item, view) {
    this.item = item;
    const content = await (item.kind === "link" ? this.pipe(item) : this.node(item, view)).catch(PL.problem);
    if (this.item === item) PL.fill(this.element, content);
  }

  async pipe({ index }) {
    const { h, api } = PL;
    const pipe = this.geometry.links[index];
    const why = await api.get(api.run(this.run.run, "why"), { pipe });
    const kind = this.geometry.link_kinds[index];
    return [
      h("h2", {}, `${kind[0].toUpperCase()}${kind.slice(1)} ${pipe}`),
      why.text.split("\n").map((paragraph) => h("p", {}, paragraph)),
      h("h3", {}, "History"),
      PL.table(why.steps, [["Step", (s) => s.step, true], ["Kind", (s) => s.kind], ["Work after it", (s) => s.work]], "No step changed it."),
    ];
  }

  async node(item, view) {
    const { h, api } = PL;
    const state = view.shown?.state;
    const node = await api.get(api.run(this.run.run, "node"), { node: this.geometry.nodes[item.index], year: state?.year, condition: view.condition });
    const pressure = state?.pressure[item.index];
    const profile = h("div");
    const follow = (source) => {
      const route = node.routes.find((one) => one.source === source) || node.routes[0];
      this.source = route.source;
      if (this.item === item) view.map.trace(route.links);
      PL.fill(profile, PL.charts.profile(route));
    };
    if (node.routes.length) follow(this.source);
    const routes = node.routes.map((route) => [route.source, `${route.source} (${PL.number(route.distance.at(-1), 0)} m)`]);
    const dated = this.run.last_year > this.run.start_year;
    return [
      h("h2", {}, `${node.kind[0].toUpperCase()}${node.kind.slice(1)} ${node.node}`),
      h("p", {}, `Elevation ${PL.number(node.elevation, 1)} m. `, state && (pressure == null ? "It is cut off." : `Pressure ${PL.number(pressure, 2)} m.`)),
      dated && node.pressures.length > 0 && [h("h3", {}, "Pressure over the years"), PL.charts.pressures(node)],
      h("h3", {}, `Profile${dated && state ? ` of the final plan in ${state.year}` : ""}`),
      routes.length ? [PL.select("Route from", routes, follow, this.source), profile] : h("p.soft", {}, "No open route leads to it from a source."),
    ];
  }
};
