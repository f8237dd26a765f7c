// The panel beside the map: a pipe's why and history, a node's pressures and routes, or how a tank
// or a pump runs.

import { pressureChart, profileChart } from "../../../reports/assets/charts.js";
import { capitalised, distinct, fill, labelledSelect, tag } from "../../../reports/assets/dom.js";
import { signsOfWork } from "../../../reports/assets/mapsymbols.js";
import { describeHydrant } from "../../../reports/assets/service.js";
import {
  isDated,
  ItemKind,
  LinkKind,
  NodeKind,
  nodeTitle,
  yearName,
} from "../../../reports/assets/terms.js";
import { pressureDecimals, quantityText } from "../../../reports/assets/units.js";
import * as api from "../core/api.js";
import { runPath } from "../core/api.js";
import { latestOnly } from "../core/feedback.js";
import { table, textColumn } from "../core/table.js";
import { minuteOf } from "../record/telling.js";
import { operationAt } from "./operation.js";

const HINT =
  "Pick a pipe to see why it has its work, or has none. " +
  "Pick a node to see its pressure and its routes to the sources, " +
  "or a tank or a pump to see how it runs.";
const HISTORY_COLUMNS = Object.freeze([
  { heading: "Step", value: (step) => step.step, numeric: true },
  textColumn("Kind", "kind"),
  textColumn("Work after it", "work"),
]);

/** An empty panel for details, with a hint on how to fill it. */
export function detailsPanel(hint) {
  const attributes = { "aria-live": "polite", "aria-label": "Details", tabindex: 0 };
  return tag(
    "section.card.inspector",
    attributes,
    tag("h2", {}, "Details"),
    tag("p.soft", {}, hint),
  );
}

/** The paragraphs on why an asset has its works in a run, or has none. */
export async function reasonsFor(run, pipe) {
  const why = await api.get(runPath(run, "why"), { pipe });
  return [paragraphsOf(why), storyOf(why)];
}

/** The details of one item of a `MapView`, to put in the page as its `element`. */
export class Inspector {
  element = detailsPanel(HINT);
  #view;
  #item = null;
  #shownFor = ""; // the year and condition of the details
  #source = null; // where the last route started, so that the next node's starts there too
  #reading = tag("p"); // what changes with every hour and step, and needs no request
  #showLatest = latestOnly((content) => fill(this.element, content));

  constructor(run, view) {
    this.run = run;
    this.geometry = view.geometry;
    this.#view = view;
  }

  /** Fetch and show an item's details, as soon as the view has a state. */
  show(item) {
    this.#item = item;
    this.#shownFor = "";
    this.follow();
  }

  /** Show a project's sheet, with the links to its assets. */
  showSheet({ title, facts }, links) {
    this.#item = null;
    const entry = ([label, text]) => [tag("dt", {}, label), tag("dd", {}, text)];
    const list = tag("dl.facts", {}, [...Object.entries(facts), ["Works on", links]].map(entry));
    this.#showLatest(async () => [tag("h2", {}, title), list]);
  }

  /** Keep up with the view. A plain pipe's reasons do not depend on its year or its condition. */
  follow() {
    const item = this.#item;
    const { shown } = this.#view;
    if (!item || !shown) {
      return;
    }
    fill(this.#reading, readingAt(item, shown, this.run));
    const depends = item.kind === ItemKind.NODE || this.#operates(item);
    const shownFor = depends ? `${shown.state?.year} ${shown.choices.condition}` : "any";
    if (this.#shownFor !== shownFor) {
      this.#shownFor = shownFor;
      const query = { year: shown.state?.year, condition: shown.choices.condition };
      this.#showLatest(() => this.#detailsOf(item, query));
    }
  }

  async #detailsOf(item, query) {
    const isLink = item.kind === ItemKind.LINK;
    const { links, nodes, link_kinds: linkKinds } = this.geometry;
    const id = (isLink ? links : nodes)[item.index];
    const others = this.#worksAt(item).filter((work) => !isLink || work.asset !== id);
    const parts = await Promise.all([
      this.#operates(item) && this.#operation(item, id, query),
      ...distinct(others.map((work) => work.asset)).map((one) => reasonsFor(this.run.run, one)),
      isLink ? this.#linkDetails(id) : this.#nodeDetails(item, query),
    ]);
    const title = isLink
      ? `${capitalised(linkKinds[item.index])} ${id}`
      : nodeTitle(this.geometry, item.index);
    return [tag("h2", {}, title), this.#reading, parts];
  }

  #worksAt({ kind, index }) {
    const id = (kind === ItemKind.LINK ? this.geometry.links : this.geometry.nodes)[index];
    return this.geometry.equipment.filter((work) => work.kind === kind && work.site === id);
  }

  // Whether it is a tank or a pump, or the site of a new one.
  #operates(item) {
    const { link_kinds: linkKinds, node_kinds: nodeKinds } = this.geometry;
    const own = (item.kind === ItemKind.LINK ? linkKinds : nodeKinds)[item.index];
    const signs = [own, ...this.#worksAt(item).flatMap(signsOfWork)];
    return this.run.finished && (signs.includes(NodeKind.TANK) || signs.includes(LinkKind.PUMP));
  }

  async #operation(item, id, query) {
    const operation = await api.get(runPath(this.run.run, "operation"), query);
    return operationAt(operation, item, id, this.run.shown_in);
  }

  async #linkDetails(pipe) {
    const why = await api.get(runPath(this.run.run, "why"), { pipe });
    return [
      paragraphsOf(why),
      storyOf(why),
      tag("h3", {}, "History"),
      table(why.steps, HISTORY_COLUMNS, "No step changed it."),
    ];
  }

  async #nodeDetails(item, query) {
    const id = this.geometry.nodes[item.index];
    const node = await api.get(runPath(this.run.run, "node"), { node: id, ...query });
    const units = this.run.shown_in;
    const hasYears = isDated(this.run) && node.pressures.length > 0;
    const title = hasYears ? `Profile of the final plan in ${yearName(query.year)}` : "Profile";
    return [
      tag("p", {}, `Elevation ${quantityText(node.elevation, units.length, 1)}.`),
      hasYears && [tag("h3", {}, "Pressure over the years"), pressureChart(node, units)],
      tag("h3", {}, title),
      this.#routeChooser(node.routes, item, this.#view.map),
    ];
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
      fill(profile, profileChart(route, units));
    };
    showRouteFrom(this.#source);
    const choices = routes.map((route) => routeChoice(route, units));
    return [labelledSelect("Route from", choices, showRouteFrom, this.#source), profile];
  }
}

function storyOf({ story }) {
  const item = ({ time, text }) => tag("li", {}, tag("div.soft.small", {}, minuteOf(time)), text);
  return (
    story.length > 0 && [tag("h3", {}, "On the record"), tag("ul.journal", {}, story.map(item))]
  );
}

function paragraphsOf(why) {
  return why.paragraphs.map((paragraph) => tag("p", {}, paragraph));
}

// Such as "In 2041 at 18:00: pressure 31.20 m."
function readingAt({ kind, index }, { state, step, time }, run) {
  if (!state) {
    return "";
  }
  const units = run.shown_in;
  const moment = [
    step != null && `at step ${step}`,
    isDated(run) && `in ${yearName(state.year)}`,
    time && `at ${time}`,
  ];
  const when = capitalised(moment.filter(Boolean).join(" ") || state.condition);
  if (kind === ItemKind.LINK) {
    const velocity = state.velocity[index];
    return velocity == null
      ? ""
      : `${when}: velocity ${quantityText(velocity, units.velocity, 2)}.`;
  }
  const hydrant = describeHydrant(run, step == null ? state.year : null, index);
  const pressure = describePressure(state.pressure[index], units);
  return `${when}: ${pressure}.${hydrant && ` Its hydrant ${hydrant}.`}`;
}

function describePressure(pressure, units) {
  const decimals = pressureDecimals(units);
  return pressure == null
    ? "cut off"
    : `pressure ${quantityText(pressure, units.pressure, decimals)}`;
}

function routeChoice(route, units) {
  const length = quantityText(route.distance.at(-1), units.length, 0);
  return [route.source, `${route.source} (${length})`];
}
