// The words of a ledger that the scripts treat specially.
//
// A ledger may hold others, such as a new kind of work. So no script lists all actions: a work with
// any action but `omit` is drawn as a work, and is named by its own word. Failed limits arrive as
// whole sentences.
"use strict";

PL.Action = Object.freeze({ OMIT: "omit", NEW_MAIN: "new_main" });

PL.RunKind = Object.freeze({
  DESIGN: "design",
  PLAN: "plan",
  BRANCH: "branch",
  SWEEP: "sweep",
  PLUMBING: "plumbing",
  REPLAY: "replay",
  FRONT: "front",
  FORECAST: "forecast",
  REBASE: "rebase",
});

PL.NodeKind = Object.freeze({
  JUNCTION: "junction",
  RESERVOIR: "reservoir",
  TANK: "tank",
  SUPPLY: "supply",
  FIXTURE: "fixture",
});

PL.LinkKind = Object.freeze({ PUMP: "pump" });

/** What can be picked on a map. An item is `{ kind, index }`, by its position in the geometry. */
PL.ItemKind = Object.freeze({ LINK: "link", NODE: "node" });

/** Whether a run spans more than one year. */
PL.isDated = (run) => run.last_year > run.start_year;

/** "2041", or "year 3" where a study has no calendar years. */
PL.yearName = (year) => {
  const FIRST_CALENDAR_YEAR = 1000;
  return year < FIRST_CALENDAR_YEAR ? `year ${year}` : String(year);
};

/** Whether a work builds anything. */
PL.isBuilt = (work) => work.action !== PL.Action.OMIT;

/** Whether a work is on a pump, a tank, a valve or the like. Such a work names no pipe. */
PL.isEquipment = (work) => work.pipe === null;

/** Any action for people to read: "enlarge_tank" becomes "enlarge tank". */
PL.actionName = (action) => action.replaceAll("_", " ");
