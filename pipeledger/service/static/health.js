// A model's health, on its map: what is amiss today, and what fails if nothing is done.
"use strict";

(() => {
  const { tag, api, ItemKind } = PL;
  const TOPICS_OF_LINKS = Object.freeze(["pumps", "pipes"]);
  const FAILING = "failing today";

  /** An element that fills itself, since a large network takes a while to solve. */
  PL.healthOf = (study) => {
    const waiting = tag("p.soft", { role: "status" }, "Solving every year with no works…");
    const element = tag("div", {}, PL.card("Health of the model", waiting));
    api.get(`studies/${study.id}/health`).then(
      (check) => PL.fill(element, workbench(check)),
      (error) => PL.fill(element, PL.card("Health of the model", PL.errorMessage(error))),
    );
    return element;
  };

  function workbench(check) {
    const picked = tag("p.small", { role: "status" });
    const view = PL.MapView.ofOwnStates(check, {
      year: check.start_year,
      measure: check.fire ? PL.Measure.FIRE_FLOW : PL.Measure.PRESSURE,
      onPick: (item) => PL.fill(picked, describe(item, check, view.shown.state)),
    });
    const findings = check.health.map((finding) => findingOn(view, finding));
    const wellToday = "Nothing is amiss in its pressures, tanks, pumps, pipes or demands.";
    const outlook = check.problems.map((text) => tag("p.message.warn", {}, text));
    const panel = tag(
      "section.card.inspector",
      {},
      tag("h2", {}, "Health of the model"),
      findings.length > 0 ? findings : tag("p.message.good", {}, wellToday),
      tag("h3", {}, "If nothing is done"),
      outlook.length > 0 ? outlook : tag("p.message.good", {}, "Every limit is met."),
      check.findings.map((text) => tag("p", {}, text)),
      check.checked.map((text) => tag("p.soft.small", {}, `Checked: ${text}`)),
    );
    const map = tag("section.card", { "aria-label": "Map" }, view.element, picked);
    return [tag("div.workbench", {}, map, panel), PL.programme.serviceCards(check)];
  }

  function findingOn(view, { topic, finding, ids }) {
    const items = itemsOf(view.geometry, topic, ids);
    const onclick = () => {
      view.goToYear(0);
      view.map.mark(items);
      if (items.length === 1) {
        view.map.reveal(items[0]);
      } else {
        view.map.fit();
      }
    };
    const show = items.length > 0 && tag("button.link", { onclick }, "Show on the map");
    const words = [tag("b", {}, `${PL.capitalised(topic)}: `), finding, " ", show];
    return tag(topic === FAILING ? "p.message.bad" : "p.message.note", {}, words);
  }

  // A node and a link may share an ID, so the topic says which to look for first.
  function itemsOf(geometry, topic, ids) {
    const wanted = new Set(ids);
    const among = (names, kind) =>
      names.flatMap((name, index) => (wanted.has(name) ? [{ kind, index }] : []));
    const nodes = TOPICS_OF_LINKS.includes(topic) ? [] : among(geometry.nodes, ItemKind.NODE);
    return nodes.length > 0 ? nodes : among(geometry.links, ItemKind.LINK);
  }

  function describe({ kind, index }, check, state) {
    const { geometry, shown_in: units } = check;
    if (kind === ItemKind.LINK) {
      const velocity = PL.units.text(state.velocity[index], units.velocity, 2);
      return `${geometry.links[index]}: ${velocity}.`;
    }
    const pressure = state.pressure[index];
    const text = pressure == null ? "cut off" : PL.units.text(pressure, units.pressure, 1);
    const hydrant = PL.service.describeHydrant(check, state.year, index);
    return `${geometry.nodes[index]}: ${text}.${hydrant && ` Its hydrant ${hydrant}.`}`;
  }
})();
