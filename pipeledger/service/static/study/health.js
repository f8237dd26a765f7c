// A model's health, on its map: what is amiss today, and what fails if nothing is done.

import { capitalised, card, fill, tag } from "../../../reports/assets/dom.js";
import { FitMap } from "../../../reports/assets/fitmap.js";
import { MapView } from "../../../reports/assets/mapview.js";
import { fitCards, loggersCard } from "../../../reports/assets/readings.js";
import { Measure } from "../../../reports/assets/scales.js";
import { describeHydrant } from "../../../reports/assets/service.js";
import { ItemKind } from "../../../reports/assets/terms.js";
import { quantityText } from "../../../reports/assets/units.js";
import { assetOf, itemOf } from "../core/address.js";
import * as api from "../core/api.js";
import { errorMessage } from "../core/feedback.js";
import { address, viewSetter } from "../core/state.js";
import { tableCard } from "../core/table.js";
import { serviceCards } from "../run/programme.js";
import { unusualChoices } from "../run/workbench.js";

const TOPICS_OF_LINKS = Object.freeze(["pumps", "pipes"]);
const OUTDATED = "This is of the study as it was saved. Save your changes to have them checked.";
const FAILING = "failing today";

/** An element that fills itself, since a large network takes a while to solve. */
export function healthOf(study) {
  const waiting = tag("p.soft", { role: "status" }, "Solving every year with no works…");
  const element = tag("div", {}, card("Health of the model", waiting));
  api.get(`studies/${study.id}/health`).then(
    (check) => fill(element, element.isConnected && workbench(check)),
    (error) => fill(element, card("Health of the model", errorMessage(error))),
  );
  return element;
}

function workbench(check) {
  const picked = tag("p.small", { role: "status" });
  const setOwnView = viewSetter();
  const usual = {
    year: check.start_year,
    colour: check.fire ? Measure.FIRE_FLOW : Measure.PRESSURE,
  };
  let item = itemOf(address().view.asset, check.geometry);
  const describeItem = () => fill(picked, item && describe(item, check, view.shown.state));
  const view = MapView.ofOwnStates(check, {
    first: { ...usual, ...address().view },
    onPick: (own) => {
      item = own;
      setOwnView({ asset: assetOf(item, check.geometry) });
      describeItem();
    },
    onChange: () => {
      setOwnView(unusualChoices(view.choices, { ...usual, condition: check.conditions[0] }));
      describeItem();
    },
  });
  view.map.select(item);
  const map = tag("section.card", { "aria-label": "Map" }, view.element, picked);
  return [
    tag("div.workbench", {}, map, panelOf(check, view)),
    check.sensors && readingCards(check),
    serviceCards(check),
  ];
}

function readingCards(check) {
  const loggers = loggersCard(check);
  const errors = new FitMap(check, check.geometry, { onPick: (name) => loggers?.show(name) });
  return [
    card("The model against the readings", errors.element),
    tag("div.pair", {}, loggers, fitCards(check)),
    check.tables.map(tableCard),
  ];
}

function panelOf(check, view) {
  const findings = check.health.map((finding) => findingOn(view, finding));
  const wellToday = "Nothing is amiss in its pressures, tanks, pumps, pipes or demands.";
  const { problems, findings: others, checked } = check.remarks;
  const { tone, headline, scope } = check.verdict;
  const outlook = problems.map((text) => tag("p.message.warn", {}, text));
  return tag(
    "section.card.inspector",
    { tabindex: 0, "aria-label": "Health of the model" },
    tag("h2", {}, "Health of the model"),
    tag("p.message.warn.if-outdated", {}, OUTDATED),
    findings.length > 0 ? findings : tag("p", {}, wellToday),
    tag("h3", {}, "If nothing is done"),
    outlook.length > 0 ? outlook : tag(`p.message.${tone}`, {}, `${headline}.`),
    others.map((text) => tag("p", {}, text)),
    tag("p.soft.small", {}, scope),
    checked.map((text) => tag("p.soft.small", {}, `Checked: ${text}`)),
  );
}

function findingOn(view, { topic, finding, ids }) {
  const items = itemsOf(view.geometry, topic, ids);
  const onclick = () => {
    view.choose({ year: view.run.start_year });
    view.map.mark(items);
    if (items.length === 1) {
      view.map.reveal(items[0]);
    } else {
      view.map.fit();
    }
  };
  const show = items.length > 0 && tag("button.link", { onclick }, "Show on the map");
  const words = [tag("b", {}, `${capitalised(topic)}: `), finding, " ", show];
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
    const velocity = quantityText(state.velocity[index], units.velocity, 2);
    return `${geometry.links[index]}: ${velocity}.`;
  }
  const pressure = state.pressure[index];
  const text = pressure == null ? "cut off" : quantityText(pressure, units.pressure, 1);
  const hydrant = describeHydrant(check, state.year, index);
  return `${geometry.nodes[index]}: ${text}.${hydrant && ` Its hydrant ${hydrant}.`}`;
}
