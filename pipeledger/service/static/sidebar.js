// The runs as a tree of branches, and the jobs under way.
"use strict";

PL.sidebar = (() => {
  const { h, api } = PL;
  const ticked = new Set();
  const awaited = new Set();
  const cards = new Map();
  let runs = [];
  let seen = "";
  let timer;

  function item(run) {
    const tick = h("input", { type: "checkbox", checked: ticked.has(run.run), disabled: run.status !== "finished", "aria-label": `Compare ${run.run}`, onchange: () => {
      ticked[tick.checked ? "add" : "delete"](run.run);
      label();
    } });
    const fork = run.fork_year != null ? ` in ${run.fork_year}` : run.fork_step != null ? ` at step ${run.fork_step}` : "";
    const flag = run.status !== "finished" ? h("span.badge.warn", {}, run.status) : !run.feasible && h("span.badge.bad", {}, "fails");
    const facts = [run.kind + fork, run.total != null && PL.money(run.total, run.currency)].filter(Boolean).join(" · ");
    const link = h("a", { href: PL.runLink(run.run) }, h("b", {}, run.run), " ", flag, h("span.soft.small", {}, facts));
    return h("li", {}, h("div.run", {}, tick, link), branches(runs.filter((other) => other.parent === run.run)));
  }

  const branches = (children) => children.length > 0 && h("ul", {}, children.map(item));
  const compare = h("button", { onclick: () => (location.hash = `#/compare/${[...ticked].map(encodeURIComponent).join("/")}`) });

  function label() {
    compare.disabled = ticked.size < 2;
    compare.textContent = ticked.size < 2 ? "Tick runs to compare" : `Compare ${ticked.size} runs`;
  }

  function markCurrent() {
    for (const link of document.querySelectorAll("#runs a, .top nav a")) {
      const href = link.getAttribute("href");
      const current = href === location.hash || (href === "#/" && /^#\/(run|compare)\//.test(location.hash));
      if (current) link.setAttribute("aria-current", "page");
      else link.removeAttribute("aria-current");
    }
  }

  async function refreshRuns() {
    const fresh = await api.get("runs");
    if (JSON.stringify(fresh) === JSON.stringify(runs) && runs.length) return runs;
    runs = fresh;
    const roots = runs.filter((run) => !runs.some((other) => other.run === run.parent));
    PL.fill(document.getElementById("runs"), h("h2", {}, "Runs"), branches(roots) || h("p.soft", {}, "None yet."), runs.length > 1 && compare);
    label();
    markCurrent();
    return runs;
  }

  // A job's card is updated in place, so that its button keeps the keyboard's focus.
  function showJob(job) {
    if (!cards.has(job.id)) {
      const parts = { title: h("b"), stage: h("p.small.soft"), bar: h("progress", { "aria-label": "Progress" }), stop: h("button.link", { onclick: () => api.remove(`jobs/${job.id}`).then(poll) }) };
      parts.element = h("div.job", {}, h("div.row", {}, parts.title, parts.stop), parts.bar, parts.stage);
      document.getElementById("jobs").append(parts.element);
      cards.set(job.id, parts);
    }
    const { title, stage, bar, stop } = cards.get(job.id);
    title.textContent = job.run || job.kind;
    stop.textContent = job.cancelling ? "Stop now" : "Cancel";
    stage.textContent = job.status === "queued" ? "Waiting for its turn" : `${job.stage || "Starting"}${job.total ? `: ${job.done} of ${job.total}` : ""}`;
    if (job.total) Object.assign(bar, { max: job.total, value: job.done });
    else bar.removeAttribute("value");
  }

  function endJob(job) {
    const mine = awaited.delete(job.id);
    const card = cards.get(job.id)?.element || (mine && document.getElementById("jobs").appendChild(h("div.job")));
    cards.delete(job.id);
    if (card && job.error) PL.fill(card, h("b", {}, `${job.run || job.kind} failed`), PL.problem({ message: job.error }), h("button.link", { onclick: () => card.remove() }, "Dismiss"));
    else if (card) card.remove();
    if (mine && job.result) location.hash = PL.runLink(job.run);
  }

  async function poll() {
    clearTimeout(timer);
    const jobs = await api.get("jobs").catch(() => []);
    const underWay = (job) => ["queued", "running"].includes(job.status);
    const now = jobs.map((job) => `${job.id}${job.status}${!!job.stage}`).join();
    if (now !== seen || !jobs.some(underWay)) await refreshRuns().catch(() => {});
    seen = now;
    jobs.forEach((job) => (underWay(job) ? showJob : endJob)(job));
    clearTimeout(timer);
    timer = setTimeout(poll, jobs.some(underWay) ? 500 : 8000);
  }

  async function start(order) {
    awaited.add((await api.post("jobs", order)).id);
    poll();
  }

  return { refreshRuns, markCurrent, poll, start };
})();
