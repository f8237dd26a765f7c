// The runs as a tree of branches, from which some can be ticked and compared.
"use strict";

PL.sidebar = (() => {
  const { tag, api } = PL;
  const FINISHED = "finished"; // the status of a run that has a result
  const tickedRuns = new Set();
  const compareButton = tag("button", { onclick: openComparison });
  let runs = [];

  /** Fetch the runs, draw them again if anything has changed, and give them, oldest first. */
  async function refreshRuns() {
    const fetched = await api.get("runs");
    const isUnchanged = runs.length > 0 && JSON.stringify(fetched) === JSON.stringify(runs);
    if (!isUnchanged) {
      runs = fetched;
      drawRuns();
    }
    return runs;
  }

  /** Mark the links, here and in the top bar, that lead to the page that is open. */
  function markCurrent() {
    const isAboutRuns = /^#\/(run|compare)\//.test(location.hash);
    for (const link of document.querySelectorAll("#runs a, .top nav a")) {
      const address = link.getAttribute("href");
      if (address === location.hash || (address === "#/" && isAboutRuns)) {
        link.setAttribute("aria-current", "page");
      } else {
        link.removeAttribute("aria-current");
      }
    }
  }

  function drawRuns() {
    const names = new Set(runs.map((run) => run.run));
    const roots = runs.filter((run) => !names.has(run.parent));
    PL.fill(
      document.getElementById("runs"),
      tag("h2", {}, "Runs"),
      roots.length > 0 ? runList(roots) : tag("p.soft", {}, "None yet."),
      runs.length > 1 && compareButton,
    );
    updateCompareButton();
    markCurrent();
  }

  function runList(siblings) {
    return tag("ul", {}, siblings.map(runItem));
  }

  function runItem(run) {
    const link = tag(
      "a",
      { href: PL.runAddress(run.run) },
      tag("b", {}, run.run),
      " ",
      warningBadge(run),
      tag("span.soft.small", {}, describe(run)),
    );
    const branches = runs.filter((other) => other.parent === run.run);
    const row = tag("div.run", {}, tickBox(run), link);
    return tag("li", {}, row, branches.length > 0 && runList(branches));
  }

  function warningBadge(run) {
    if (run.status !== FINISHED) {
      return tag("span.badge.warn", {}, run.status);
    }
    // A forecast has no verdict.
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
      text += ` · ${PL.money(run.total, run.currency)}`;
    }
    return text;
  }

  function tickBox(run) {
    return tag("input", {
      type: "checkbox",
      checked: tickedRuns.has(run.run),
      disabled: run.status !== FINISHED,
      "aria-label": `Compare ${run.run}`,
      onchange: (event) => setTicked(run.run, event.target.checked),
    });
  }

  function setTicked(name, isTicked) {
    if (isTicked) {
      tickedRuns.add(name);
    } else {
      tickedRuns.delete(name);
    }
    updateCompareButton();
  }

  function updateCompareButton() {
    const canCompare = tickedRuns.size >= 2;
    compareButton.disabled = !canCompare;
    compareButton.textContent = canCompare
      ? `Compare ${tickedRuns.size} runs`
      : "Tick runs to compare";
  }

  function openComparison() {
    const names = [...tickedRuns].map(encodeURIComponent);
    location.hash = `#/compare/${names.join("/")}`;
  }

  return { refreshRuns, markCurrent };
})();
