// The panel beside the map: a pipe's why and history, a node's pressures and routes, or how a tank
// or a pump runs.
"use strict";

(() => {
  const { tag, api, ItemKind, NodeKind, LinkKind } = PL;
  const HINT =
    "Click a pipe to see why it has its work, or has none. " +
    "Click a node to see its pressure and its routes to the sources, " +
    "or a tank or a pump to see how it runs.";
  const HISTORY_COLUMNS = Object.freeze([
    { heading: "Step", value: (step) => step.step, numeric: true },
    PL.textColumn("Kind", "kind"),
    PL.textColumn("Work after it", "work"),
  ]);

  /** An empty panel for details, with a hint on how to fill it. */
  PL.detailsPanel = (hint) =>
    tag(
      "section.card.inspector",
      { "aria-live": "polite" },
      tag("h2", {}, "Details"),
      tag("p.soft", {}, hint),
    );

  /** The details of one item of a run's map, to put in the page as its `element`. */
  PL.Inspector = class {
    element = PL.detailsPanel(HINT);
    #item = null;
    #shownFor = ""; // the year and condition of the details
    #source = null; // where the last route started, so that the next node's starts there too

    constructor(run, geometry) {
      this.run = run;
      this.geometry = geometry;
    }

    /** Fetch and show an item's details, in the year and condition of a `PL.MapView`. */
    async show(item, view) {
      this.#item = item;
      this.#shownFor = yearAndCondition(view);
      const content = await this.#detailsOf(item, view).catch(PL.errorMessage);
      // The user may have picked another item meanwhile.
      if (this.#item === item) {
        PL.fill(this.element, content);
      }
    }

    /** Follow a view to another year or condition. A plain pipe's details do not depend on them. */
    follow(view) {
      const item = this.#item;
      const depends = item && (item.kind === ItemKind.NODE || this.#operates(item));
      if (depends && this.#shownFor !== yearAndCondition(view)) {
        this.show(item, view);
      }
    }

    async #detailsOf(item, view) {
      const isLink = item.kind === ItemKind.LINK;
      const { links, nodes, link_kinds: linkKinds, node_kinds: nodeKinds } = this.geometry;
      const id = (isLink ? links : nodes)[item.index];
      const kind = (isLink ? linkKinds : nodeKinds)[item.index];
      const others = this.#worksAt(item).filter((work) => !isLink || work.asset !== id);
      const parts = await Promise.all([
        this.#operates(item) && this.#operation(item, id, view),
        ...PL.distinct(others.map((work) => work.asset)).map((asset) => this.#reasons(asset)),
        isLink ? this.#linkDetails(id) : this.#nodeDetails(item, view),
      ]);
      return [tag("h2", {}, `${PL.capitalised(kind)} ${id}`), parts];
    }

    #worksAt({ kind, index }) {
      const id = (kind === ItemKind.LINK ? this.geometry.links : this.geometry.nodes)[index];
      return this.geometry.equipment.filter((work) => work.kind === kind && work.site === id);
    }

    // Whether it is a tank or a pump, or the site of a new one.
    #operates(item) {
      const { link_kinds: linkKinds, node_kinds: nodeKinds } = this.geometry;
      const own = (item.kind === ItemKind.LINK ? linkKinds : nodeKinds)[item.index];
      const signs = [own, ...this.#worksAt(item).flatMap(PL.symbols.signsOfWork)];
      return this.run.finished && (signs.includes(NodeKind.TANK) || signs.includes(LinkKind.PUMP));
    }

    async #operation(item, id, view) {
      const query = { year: view.shown?.state?.year, condition: view.condition };
      const operation = await api.get(api.runPath(this.run.run, "operation"), query);
      return PL.operationAt(operation, item, id, this.run.shown_in);
    }

    async #reasons(asset) {
      return paragraphsOf(await api.get(api.runPath(this.run.run, "why"), { pipe: asset }));
    }

    async #linkDetails(pipe) {
      const why = await api.get(api.runPath(this.run.run, "why"), { pipe });
      return [
        paragraphsOf(why),
        tag("h3", {}, "History"),
        PL.table(why.steps, HISTORY_COLUMNS, "No step changed it."),
      ];
    }

    async #nodeDetails(item, view) {
      const state = view.shown?.state;
      const node = await api.get(api.runPath(this.run.run, "node"), {
        node: this.geometry.nodes[item.index],
        year: state?.year,
        condition: view.condition,
      });
      const isDated = PL.isDated(this.run);
      const units = this.run.shown_in;
      const elevation = `Elevation ${PL.units.text(node.elevation, units.length, 1)}. `;
      const parts = [
        tag("p", {}, elevation, state && describePressure(state.pressure[item.index], units)),
      ];
      const hydrant = PL.service.describeHydrant(this.run, state?.year, item.index);
      if (hydrant) {
        parts.push(tag("p", {}, `Its hydrant ${hydrant}.`));
      }
      if (isDated && node.pressures.length > 0) {
        parts.push(tag("h3", {}, "Pressure over the years"), PL.charts.pressures(node, units));
      }
      const title =
        isDated && state ? `Profile of the final plan in ${PL.yearName(state.year)}` : "Profile";
      parts.push(tag("h3", {}, title), this.#routeChooser(node.routes, item, view.map));
      return parts;
    }

    // A list of the routes to a node. The chosen one is drawn as a profile, and on the map.
    #routeChooser(routes, item, map) {
      if (routes.length === 0) {
        return tag("p.soft", {}, "No open route leads to it from a source.");
      }
      const units = this.run.shown_in;
      const profile = tag("div");
      const showRouteFrom = (source) => {
        const route = routes.find((candidate) => candidate.source === source) ?? routes[0];
        this.#source = route.source;
        if (this.#item === item) {
          map.showRoute(route.links);
        }
        PL.fill(profile, PL.charts.profile(route, units));
      };
      showRouteFrom(this.#source);
      const choices = routes.map((route) => routeChoice(route, units));
      return [PL.select("Route from", choices, showRouteFrom, this.#source), profile];
    }
  };

  function paragraphsOf(why) {
    return why.text.split("\n").map((paragraph) => tag("p", {}, paragraph));
  }

  function yearAndCondition(view) {
    return `${view.shown?.state?.year} ${view.condition}`;
  }

  function describePressure(pressure, units) {
    if (pressure == null) {
      return "It is cut off.";
    }
    const decimals = PL.units.pressureDecimals(units);
    return `Pressure ${PL.units.text(pressure, units.pressure, decimals)}.`;
  }

  function routeChoice(route, units) {
    const length = PL.units.text(route.distance.at(-1), units.length, 0);
    return [route.source, `${route.source} (${length})`];
  }
})();
