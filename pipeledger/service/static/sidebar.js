// The runs as a tree of branches, from which some can be ticked and compared.

import { fill, formatMoney, tag } from "../../reports/assets/dom.js";
import { hasWorks } from "../../reports/assets/terms.js";
import { formatAddress, runAddress } from "./core/address.js";
import { address, watchRuns } from "./core/state.js";

const FINISHED = "finished"; // the status of a run that has a result
const NARROW_SCREEN = "(max-width: 50rem)"; // as in app.css
const tickedRuns = new Set();
const compareButton = tag("button", { onclick: openComparison });

/** Keep the list in an element up to date. On a phone it is folded, to leave room for the page. */
export function showRuns(container) {
  const list = tag("div");
  const fold = tag("details", {}, tag("summary", {}, "Runs"), list);
  const narrow = matchMedia(NARROW_SCREEN);
  const foldIfNarrow = () => {
    fold.open = !narrow.matches;
  };
  narrow.addEventListener("change", foldIfNarrow);
  addEventListener("hashchange", foldIfNarrow);
  foldIfNarrow();
  fill(container, fold);
  watchRuns((all) => {
    const runs = all.filter((run) => !run.archived);
    const names = new Set(runs.map((run) => run.run));
    const roots = runs.filter((run) => !names.has(run.parent));
    const tree = roots.length > 0 ? runList(roots, runs) : tag("p.soft", {}, "None yet.");
    fill(list, tree, runs.length > 1 && compareButton);
    markCurrent();
  });
}

/** Mark the links that lead to the page that is open, and tick the runs that it compares. */
export function markCurrent() {
  const { page, names } = address();
  const section = { run: "#/", compare: "#/", study: "#/new" }[page];
  for (const link of document.querySelectorAll("#runs a, .top nav a")) {
    const isCurrent = [formatAddress({ page, names }), section].includes(link.getAttribute("href"));
    link.ariaCurrent = isCurrent ? "page" : null;
  }
  if (page === "compare") {
    tickedRuns.clear();
    names.forEach((name) => tickedRuns.add(name));
  }
  for (const box of document.querySelectorAll("#runs input")) {
    box.checked = tickedRuns.has(box.value);
  }
  updateCompareButton();
}

function runList(siblings, runs) {
  const item = (run) => {
    const about = tag("span.soft.small", {}, describe(run));
    const ofRecord = run.of_record && tag("span.badge.note", {}, "of record");
    const words = [tag("b", {}, run.run), " ", ofRecord, " ", warningBadge(run), about];
    const link = tag("a", { href: runAddress(run.run) }, words);
    const branches = runs.filter((other) => other.parent === run.run);
    const row = tag("div.run", {}, tickBox(run), link);
    return tag("li", {}, row, branches.length > 0 && runList(branches, runs));
  };
  return tag("ul", {}, siblings.map(item));
}

function warningBadge(run) {
  if (run.status !== FINISHED) {
    return tag("span.badge.warn", {}, run.status);
  }
  // A run with no works has no verdict.
  return run.feasible !== false ? null : tag("span.badge.bad", {}, "fails");
}

// Such as "branch in 2035 · 120,000 EUR".
function describe(run) {
  let text = run.kind;
  if (run.fork_year != null) {
    text += ` in ${run.fork_year}`;
  } else if (run.fork_step != null) {
    text += ` at step ${run.fork_step}`;
  }
  if (run.total != null) {
    text += ` · ${formatMoney(run.total, run.currency)}`;
  }
  return text;
}

function tickBox(run) {
  const onchange = ({ target }) => {
    tickedRuns[target.checked ? "add" : "delete"](run.run);
    updateCompareButton();
  };
  return tag("input", {
    type: "checkbox",
    value: run.run,
    disabled: run.status !== FINISHED || !hasWorks(run),
    "aria-label": `Compare ${run.run}`,
    onchange,
  });
}

function updateCompareButton() {
  const canCompare = tickedRuns.size >= 2;
  compareButton.disabled = !canCompare;
  compareButton.textContent = canCompare
    ? `Compare ${tickedRuns.size} runs`
    : "Tick runs to compare";
}

function openComparison() {
  location.hash = formatAddress({ page: "compare", names: [...tickedRuns] });
}
