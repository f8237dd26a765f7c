// All that the page remembers. What is on show is in the address, what a planner has typed is in
// the browser's storage, and what the server last said is here.

import { formatAddress, parseAddress } from "./address.js";
import * as api from "./api.js";

const STORAGE_PREFIX = "pipeledger ";

// The address

/** The `page`, `names` and `view` that are on show. */
export function address() {
  return parseAddress(location.hash);
}

/**
 * Note what is now on show, with no new page being built.
 * @param {object} changes To the view.
 * @param {boolean} [isStep] Whether Back is to come to the view as it was.
 */
export function setView(changes, isStep = false) {
  const now = address();
  const next = formatAddress({ ...now, view: { ...now.view, ...changes } });
  if (next !== location.hash) {
    history[isStep ? "pushState" : "replaceState"](null, "", next);
  }
}

/** Open a page. If it is open already, it is built again. */
export function goTo(hash) {
  if (formatAddress({ ...address(), view: {} }) === hash) {
    window.dispatchEvent(new Event("hashchange"));
  } else {
    location.hash = hash;
  }
}

/** A `setView` that does nothing once another page has been opened, for answers that come late. */
export function viewSetter() {
  const place = () => formatAddress({ ...address(), view: {} });
  const own = place();
  return (changes, isStep) => place() === own && setView(changes, isStep);
}

// What outlasts a reload, and a restart of the server

/** What was kept under a name, or null. */
export function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(STORAGE_PREFIX + name));
  } catch {
    return null;
  }
}

/** Keep a value, or forget it if it is null. Gives false if the browser has no room for it. */
export function keep(name, value) {
  try {
    if (value == null) {
      localStorage.removeItem(STORAGE_PREFIX + name);
    } else {
      localStorage.setItem(STORAGE_PREFIX + name, JSON.stringify(value));
    }
    return true;
  } catch {
    return false;
  }
}

// The runs

const runWatchers = [];
let knownRuns = null;

/** Call a function with the runs, oldest first, whenever they have changed. */
export function watchRuns(watcher) {
  runWatchers.push(watcher);
}

/** Fetch the runs, archived ones too, and give them. */
export async function refreshRuns() {
  const runs = await api.get("runs", { archived: true });
  if (JSON.stringify(runs) !== JSON.stringify(knownRuns)) {
    knownRuns = runs;
    runWatchers.forEach((watcher) => watcher(runs));
  }
  return runs;
}

// The planner

let me = null;

/** Their `name`, if the service has named users, and what they `may` do. */
export async function whoAmI() {
  me ??= await api.get("me");
  return me;
}

// Whether the planner is doing anything

let activityCount = 0;

/** Count what the planner does in a window. */
export function noticeActivity(target) {
  const count = () => {
    activityCount += 1;
  };
  for (const type of ["pointerdown", "keydown", "input", "wheel", "hashchange"]) {
    target.addEventListener(type, count, { capture: true, passive: true });
  }
}

/** A function that tells whether the planner has done nothing since now. */
export function idleSinceNow() {
  const countThen = activityCount;
  return () => activityCount === countThen;
}
