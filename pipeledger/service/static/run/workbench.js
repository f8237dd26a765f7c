// A run's map beside the details of what is picked on it. Both are kept in the address.

import { distinct, tag } from "../../../reports/assets/dom.js";
import { validChoices } from "../../../reports/assets/mapchoices.js";
import { MapView } from "../../../reports/assets/mapview.js";
import { ItemKind, nodeName } from "../../../reports/assets/terms.js";
import { assetOf, itemOf } from "../core/address.js";
import * as api from "../core/api.js";
import { runPath } from "../core/api.js";
import { finderForm, findItem } from "../core/finder.js";
import { address, viewSetter } from "../core/state.js";
import { Inspector } from "./inspector.js";

const PROJECT = "project:"; // before its number, where the address has an asset

/** The map and its details, to put in the page as its `element`. */
export class Workbench {
  #run;
  #inspector;
  #setView = viewSetter();

  constructor(run, geometry) {
    const first = address().view;
    const years = run.years.map(({ year }) => year);
    const offered = { years, lastStep: run.steps.at(-1)?.step ?? 0 };
    const usual = validChoices(run, offered, {});
    this.#run = run;
    this.geometry = geometry;
    this.view = new MapView(run, geometry, {
      ...offered,
      first,
      load: (query) => api.get(runPath(run.run, "state"), query),
      onPick: (item) => this.#show(item),
      onChange: () => {
        this.#setView(unusualChoices(this.view.shown.choices, usual));
        this.#inspector.follow();
      },
    });
    this.#inspector = new Inspector(run, this.view);
    this.view.controls.append(finderForm(geometry, (item) => this.#reveal(item)));
    const mapCard = tag("section.card", { "aria-label": "Map" }, this.view.element);
    this.element = tag("div.workbench", {}, mapCard, this.#inspector.element);
    this.#restore(first.asset);
  }

  /** A button that goes to an asset on the map, or only its name if the map does not have it. */
  assetCell(asset) {
    const item = this.#siteOf(asset);
    return item ? this.#link(asset, () => this.#reveal(item)) : asset;
  }

  /** The same for a node. */
  nodeCell(node) {
    const item = findItem(this.geometry, node, ItemKind.NODE);
    return item ? this.#link(nodeName(this.geometry, node), () => this.#reveal(item)) : node;
  }

  /** A button that shows a project's sheet, and its works on the map; or only its `label`. */
  projectCell(project, label) {
    const sheet = this.#sheetOf(project);
    return sheet ? this.#link(label, () => this.#showSheet(sheet)) : label;
  }

  #link(label, go) {
    const onclick = () => {
      go();
      this.#inspector.element.focus({ preventScroll: true });
      this.element.scrollIntoView({ block: "start" });
    };
    return tag("button.link", { onclick }, label);
  }

  #restore(asset) {
    const item = itemOf(asset, this.geometry);
    const sheet = asset?.startsWith(PROJECT) && this.#sheetOf(asset.slice(PROJECT.length));
    if (item) {
      this.#reveal(item);
    } else if (sheet) {
      this.#showSheet(sheet);
    }
  }

  #sheetOf(project) {
    return this.#run.project_sheets.find((sheet) => String(sheet.project) === String(project));
  }

  #siteOf(asset) {
    const work = this.geometry.equipment.find((one) => one.asset === asset);
    return itemOf(work ? `${work.kind}:${work.site}` : `${ItemKind.LINK}:${asset}`, this.geometry);
  }

  #reveal(item) {
    this.view.map.reveal(item);
    this.#show(item);
  }

  #show(item) {
    this.view.map.mark([]);
    this.#setView({ asset: assetOf(item, this.geometry) });
    this.#inspector.show(item);
  }

  #showSheet(sheet) {
    const assets = distinct(sheet.assets);
    const items = assets.map((asset) => this.#siteOf(asset)).filter(Boolean);
    this.view.map.select(null);
    this.view.map.mark(items);
    this.view.map.focusOn(items);
    this.#setView({ asset: `${PROJECT}${sheet.project}` });
    this.#inspector.showSheet(
      sheet,
      assets.map((asset) => [this.assetCell(asset), " "]),
    );
  }
}

/** A map's choices for an address, which leaves out those that it would make anyway. */
export function unusualChoices(choices, usual) {
  const entries = Object.entries(choices);
  return Object.fromEntries(entries.map(([key, one]) => [key, one === usual[key] ? null : one]));
}
