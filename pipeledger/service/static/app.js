// Shows the page that the address stands for. A page is an async function from the names in the
// address to its content, and reads the rest of the address from the state.

import { fill, tag } from "../../reports/assets/dom.js";
import { comparePage } from "./compare.js";
import { consolePage } from "./console.js";
import { runAddress } from "./core/address.js";
import { errorMessage } from "./core/feedback.js";
import { address, noticeActivity, refreshRuns, whoAmI } from "./core/state.js";
import { showJobs } from "./jobs/cards.js";
import { programmePage } from "./record/page.js";
import { runPage } from "./run/page.js";
import { markCurrent, showRuns } from "./sidebar.js";
import { studyPage } from "./study/page.js";
import { startPage } from "./study/start.js";

const PAGES = Object.freeze({
  run: runPage,
  compare: comparePage,
  sql: consolePage,
  programme: programmePage,
  new: startPage,
  study: studyPage,
});
const NEED_A_NAME = Object.freeze(["run", "compare", "study"]);
const main = document.getElementById("main");
let showings = 0;

// Any other address leads to the newest run, if there is one.
async function homePage() {
  const runs = (await refreshRuns()).filter((run) => !run.archived);
  if (runs.length > 0) {
    location.replace(runAddress(runs.at(-1).run));
    return null;
  }
  return startPage();
}

async function contentAt({ page, names }) {
  const isWhole = Object.hasOwn(PAGES, page) && (names.length > 0 || !NEED_A_NAME.includes(page));
  try {
    return await (isWhole ? PAGES[page](...names) : homePage());
  } catch (error) {
    const retry = tag("button", { onclick: showPage }, "Try again");
    const heading = tag("h1", {}, "This cannot be shown");
    return tag("section.card.empty", {}, heading, errorMessage(error), tag("div.row", {}, retry));
  }
}

async function showPage() {
  showings += 1;
  const showing = showings;
  const hadFocus = showing > 1 && !document.querySelector("aside").contains(document.activeElement);
  main.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  document.querySelectorAll("dialog[open]").forEach((dialog) => dialog.close());
  fill(main, tag("p.soft", { role: "status" }, "Loading…"));
  markCurrent();

  const content = await contentAt(address());
  if (showing !== showings) {
    return; // another page has been asked for meanwhile
  }
  fill(main, content);
  document.title = `${main.querySelector("h1")?.firstChild.textContent ?? "Runs"} · Pipeledger`;
  if (hadFocus) {
    main.focus({ preventScroll: true });
  }
  scrollTo(0, 0);
}

async function showUser(form) {
  const { name, may } = await whoAmI();
  if (name) {
    fill(form, tag("span", {}, `${name} (may ${may.at(-1)})`), " ", tag("button", {}, "Sign out"));
  }
}

document.getElementById("skip").addEventListener("click", () => main.focus());
addEventListener("hashchange", showPage);
noticeActivity(window);
showRuns(document.getElementById("runs"));
showJobs(document.getElementById("jobs"));
// If the server does not answer, the page itself says so.
showUser(document.getElementById("user")).catch(() => null);
showPage();
