// Which page the address stands for.
"use strict";

(() => {
  const { h } = PL;
  const main = document.getElementById("main");

  async function home() {
    const runs = await PL.sidebar.refreshRuns();
    if (runs.length) return location.replace(PL.runLink(runs.at(-1).run));
    return h("section.card.empty", {}, h("h1", {}, "No runs yet"),
      h("p.soft", {}, "Upload a study with its network and price list, and Pipeledger finds which pipes to lay, line or replace, and when."),
      h("div.row", {}, h("a.button", { href: "#/new" }, "Start a new study")));
  }

  const pages = { run: PL.runPage, compare: PL.comparePage, sql: PL.consolePage, new: PL.forms.newStudy };

  async function show() {
    const address = location.hash;
    main.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
    PL.fill(main, h("p.soft", { role: "status" }, "Loading…"));
    PL.sidebar.markCurrent();
    let content;
    try {
      const [, page, ...names] = address.split("/").map(decodeURIComponent);
      content = await (Object.hasOwn(pages, page) ? pages[page] : home)(...names);
    } catch (error) {
      content = h("section.card.empty", {}, h("h1", {}, "This cannot be shown"), PL.problem(error), h("div.row", {}, h("button", { onclick: show }, "Try again")));
    }
    if (address !== location.hash) return;
    PL.fill(main, content);
    document.title = `${main.querySelector("h1")?.firstChild.textContent ?? "Runs"} · Pipeledger`;
    scrollTo(0, 0);
  }

  document.getElementById("skip").onclick = () => main.focus();
  addEventListener("hashchange", show);
  show();
  PL.sidebar.poll();
})();
