// Which page the address stands for. An address is #/PAGE/ARGUMENT/ARGUMENT..., and a page is an
// async function from those arguments to its content.
"use strict";

(() => {
  const { tag } = PL;
  const PAGES = Object.freeze({
    run: PL.runPage,
    compare: PL.comparePage,
    sql: PL.consolePage,
    new: PL.startPage,
    study: PL.studyPage,
  });
  const main = document.getElementById("main");

  // Any other address leads to the newest run, if there is one.
  async function homePage() {
    const runs = await PL.sidebar.refreshRuns();
    if (runs.length > 0) {
      location.replace(PL.runAddress(runs.at(-1).run));
      return null;
    }
    return PL.startPage();
  }

  function noticeCard(title, message, control) {
    return tag(
      "section.card.empty",
      {},
      tag("h1", {}, title),
      message,
      tag("div.row", {}, control),
    );
  }

  async function contentAt(address) {
    try {
      const [, pageName, ...pageArguments] = address.split("/").map(decodeURIComponent);
      const page = Object.hasOwn(PAGES, pageName) ? PAGES[pageName] : homePage;
      return await page(...pageArguments);
    } catch (error) {
      const retryButton = tag("button", { onclick: showPage }, "Try again");
      return noticeCard("This cannot be shown", PL.errorMessage(error), retryButton);
    }
  }

  async function showPage() {
    const address = location.hash;
    main.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
    PL.fill(main, tag("p.soft", { role: "status" }, "Loading…"));
    PL.sidebar.markCurrent();

    const content = await contentAt(address);
    if (address !== location.hash) {
      return; // another page has been asked for meanwhile
    }
    PL.fill(main, content);
    const title = main.querySelector("h1")?.firstChild.textContent ?? "Runs";
    document.title = `${title} · Pipeledger`;
    scrollTo(0, 0);
  }

  document.getElementById("skip").addEventListener("click", () => main.focus());
  addEventListener("hashchange", showPage);
  showPage();
  PL.jobs.poll();
})();
