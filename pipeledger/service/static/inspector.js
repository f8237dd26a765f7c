// The panel beside the map: a pipe's why and history, or a node's pressures, routes and profile.
"use strict";

(() => {
  const { tag, api, ItemKind } = PL;
  const HINT =
    "Click a pipe to see why it has its work, or has none. " +
    "Click a node to see its pressure and its routes to the sources.";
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
    #source = null; // where the last route started, so that the next node's starts there too

    constructor(run, geometry) {
      this.run = run;
      this.geometry = geometry;
    }

    /** Fetch and show an item's details, in the year and condition of a `PL.MapView`. */
    async show(item, view) {
      this.#item = item;
      const details =
        item.kind === ItemKind.LINK ? this.#linkDetails(item) : this.#nodeDetails(item, view);
      const content = await details.catch(PL.errorMessage);
      // The user may have picked another item meanwhile.
      if (this.#item === item) {
        PL.fill(this.element, content);
      }
    }

    /** Follow a view to another year or condition. Only a node's details depend on them. */
    follow(view) {
      if (this.#item?.kind === ItemKind.NODE) {
        this.show(this.#item, view);
      }
    }

    async #linkDetails({ index }) {
      const pipe = this.geometry.links[index];
      const why = await api.get(api.runPath(this.run.run, "why"), { pipe });
      return [
        heading(this.geometry.link_kinds[index], pipe),
        why.text.split("\n").map((paragraph) => tag("p", {}, paragraph)),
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
        heading(node.kind, node.node),
        tag("p", {}, elevation, state && describePressure(state.pressure[item.index], units)),
      ];
      if (isDated && node.pressures.length > 0) {
        parts.push(tag("h3", {}, "Pressure over the years"), PL.charts.pressures(node, units));
      }
      const title = isDated && state ? `Profile of the final plan in ${state.year}` : "Profile";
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

  // Such as "Junction J7".
  function heading(kind, id) {
    return tag("h2", {}, `${kind[0].toUpperCase()}${kind.slice(1)} ${id}`);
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
