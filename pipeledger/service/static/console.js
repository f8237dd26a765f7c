// The SQL console.

import { card, fill, formatNumber, optionsOf, tag } from "../../reports/assets/dom.js";
import * as api from "./core/api.js";
import { latestOnly, plainButton, taskButton } from "./core/feedback.js";
import { address, keep, recall, viewSetter } from "./core/state.js";
import { table } from "./core/table.js";

const EXAMPLES = Object.freeze({
  "Every run and its cost": [
    "SELECT run, kind, status, feasible, round(total) AS total",
    "FROM runs",
    "ORDER BY started",
  ],
  "Spending by year": [
    "SELECT run, year, count(*) AS works, round(sum(cost)) AS cost",
    "FROM works",
    "GROUP BY ALL",
    "ORDER BY ALL",
  ],
  "The tightest nodes": [
    "SELECT run, node, min(margin) AS margin_m, arg_min(year, margin) AS year",
    "FROM node_states",
    "GROUP BY ALL",
    "ORDER BY margin_m",
    "LIMIT 20",
  ],
  "What fails without each work": [
    "SELECT run, year, pipe, without_at, without_year, without_shortfall",
    "FROM evidence",
    "ORDER BY ALL",
  ],
  "Frequent runners-up": [
    "SELECT run, pipe, count(*) AS times",
    "FROM candidates",
    "WHERE NOT chosen",
    "GROUP BY ALL",
    "ORDER BY times DESC",
    "LIMIT 20",
  ],
});
const EXAMPLE_NAMES = Object.freeze(Object.keys(EXAMPLES));

const DRAFT = "query"; // what is typed and not yet run, with the query that it began from

/** The content of the page with the query editor, its result, and the list of views. */
export async function consolePage() {
  const views = await api.get("schema");
  const hint = tag("p.soft", {}, "Run a query to see its rows.");
  const result = tag("div", { "aria-live": "polite" }, hint);
  return tag(
    "div.console",
    {},
    tag("div", {}, editorCard(result), card("Result", result)),
    card(
      "Views",
      tag("p.soft.small", {}, "Their numbers are always metric."),
      views.map(describeView),
    ),
  );
}

function exampleQuery(name) {
  return EXAMPLES[name].join("\n");
}

// The address has the query whose rows are on show.
function editorCard(result) {
  const setOwnView = viewSetter();
  const messages = tag("div");
  const ranQuery = () => address().view.query ?? null;
  const draft = recall(DRAFT);
  const hasDraft = draft && (ranQuery() === null || draft.from === ranQuery());
  const first = hasDraft ? draft.text : (ranQuery() ?? exampleQuery(EXAMPLE_NAMES[0]));
  const editor = tag(
    "textarea",
    { rows: 8, spellcheck: "false", "aria-label": "SQL query" },
    first,
  );
  const keepDraft = () => keep(DRAFT, { text: editor.value, from: ranQuery() });
  const showLatest = latestOnly((content) => fill(result, content));
  const show = (query) => showLatest(async () => resultTable(await api.post("sql", { query })));
  const runQuery = () => {
    setOwnView({ query: editor.value }, true);
    keepDraft();
    return show(editor.value);
  };
  const saveCsv = () => api.save("query.csv", "sql", {}, { query: editor.value, format: "csv" });
  const runButton = taskButton("Run", messages, runQuery, "button.primary");
  editor.addEventListener("input", keepDraft);
  editor.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
      runButton.click();
    }
  });
  if (ranQuery() !== null) {
    show(ranQuery());
  }
  const hint = tag("span.soft.small", {}, "Ctrl+Enter runs it. Queries can only read.");
  return tag(
    "section.card",
    {},
    tag("div.row.title", {}, tag("h1", {}, "SQL"), examplesList(editor)),
    editor,
    tag("div.row", {}, runButton, taskButton("Download CSV", messages, saveCsv), hint),
    messages,
  );
}

// An example goes in as if it were typed, so that the browser's Undo brings back what was there.
function examplesList(editor) {
  const insert = (name) => {
    editor.focus();
    editor.select();
    document.execCommand("insertText", false, exampleQuery(name));
  };
  const select = tag("select", { "aria-label": "Example" }, optionsOf(EXAMPLE_NAMES));
  return tag(
    "span.row",
    {},
    select,
    plainButton("Use this example", () => insert(select.value)),
  );
}

function resultTable({ columns: headings, rows, truncated }) {
  let count = `${formatNumber(rows.length, 0)} ${rows.length === 1 ? "row" : "rows"}`;
  if (truncated) {
    count += ", cut off at the limit; the CSV holds more";
  }
  const columns = headings.map((heading, i) => ({
    heading,
    key: i,
    value: (row) => cellText(row[i]),
    numeric: rows.some((row) => typeof row[i] === "number"),
  }));
  return [tag("p.soft.small", {}, `${count}.`), table(rows, columns, "")];
}

function cellText(value) {
  if (value == null) {
    return "";
  }
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

function describeView(view) {
  return tag(
    "details",
    {},
    tag("summary", {}, tag("code", {}, view.name)),
    tag("p.small", {}, view.meaning),
    tag("dl.small", {}, view.columns.map(describeColumn)),
  );
}

function describeColumn([name, type, meaning]) {
  return [
    tag("dt", {}, tag("code", {}, name), " ", tag("span.soft", {}, type.toLowerCase())),
    tag("dd.soft", {}, meaning),
  ];
}
