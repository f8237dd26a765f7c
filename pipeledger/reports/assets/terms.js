// The words of a ledger that the scripts treat specially.
//
// A ledger may hold others, such as a new kind of work. So no script lists all actions: a work with
// any action but `omit` is drawn as a work, and is named by its own word. Failed limits arrive as
// whole sentences.

import { capitalised } from "./dom.js";

export const Action = Object.freeze({ OMIT: "omit", NEW_MAIN: "new_main" });

export const RunKind = Object.freeze({
  DESIGN: "design",
  PLAN: "plan",
  BRANCH: "branch",
  SWEEP: "sweep",
  PLUMBING: "plumbing",
  REPLAY: "replay",
  FRONT: "front",
  EVALUATE: "evaluate",
  FORECAST: "forecast",
  REBASE: "rebase",
  CALIBRATE: "calibrate",
});

/** Whether a run is of a kind that has works. */
export const hasWorks = ({ kind }) => kind !== RunKind.FORECAST && kind !== RunKind.CALIBRATE;

export const Sensed = Object.freeze({
  PRESSURE: "pressure",
  LEVEL: "level",
  FLOW: "flow",
  TEST: "hydrant test",
});

export const NodeKind = Object.freeze({
  JUNCTION: "junction",
  RESERVOIR: "reservoir",
  TANK: "tank",
  SUPPLY: "supply",
  FIXTURE: "fixture",
});

export const LinkKind = Object.freeze({ PUMP: "pump" });

/** What can be picked on a map. An item is `{ kind, index }`, by its position in the geometry. */
export const ItemKind = Object.freeze({ LINK: "link", NODE: "node" });

/** Whether a run spans more than one year. */
export const isDated = (run) => run.last_year > run.start_year;

/** "2041", or "year 3" where a study has no calendar years. */
export function yearName(year) {
  const FIRST_CALENDAR_YEAR = 1000;
  return year < FIRST_CALENDAR_YEAR ? `year ${year}` : String(year);
}

/** Whether a work builds anything. */
export const isBuilt = (work) => work.action !== Action.OMIT;

/** Whether a work is on a pump, a tank, a valve or the like. Such a work names no pipe. */
export const isEquipment = (work) => work.pipe === null;

/** Any action for people to read: "enlarge_tank" becomes "enlarge tank". */
export const actionName = (action) => action.replaceAll("_", " ");

/** A node's ID, and after it what a building's drawing calls its fixture. */
export function nodeName(geometry, id) {
  const isNamed = Object.hasOwn(geometry.fixtures ?? {}, id);
  return isNamed ? `${id} ${geometry.fixtures[id]}` : id;
}

/** Such as "Junction J7" or "Fixture F1 Sink", for a node's position. */
export function nodeTitle(geometry, index) {
  return `${capitalised(geometry.node_kinds[index])} ${nodeName(geometry, geometry.nodes[index])}`;
}
