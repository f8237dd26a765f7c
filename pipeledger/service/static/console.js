// The SQL console.
"use strict";

(() => {
  const { tag, api } = PL;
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

  // Kept here, so that it is still there after a visit to another page.
  let query = exampleQuery(EXAMPLE_NAMES[0]);

  /** The content of the page with the query editor, its result, and the list of views. */
  PL.consolePage = async () => {
    const views = await api.get("schema");
    const hint = tag("p.soft", {}, "Run a query to see its rows.");
    const result = tag("div", { "aria-live": "polite" }, hint);
    return tag(
      "div.console",
      {},
      tag("div", {}, editorCard(result), PL.card("Result", result)),
      PL.card("Views", views.map(describeView)),
    );
  };

  function exampleQuery(name) {
    return EXAMPLES[name].join("\n");
  }

  function editorCard(result) {
    const messages = tag("div");
    const runQuery = async () => PL.fill(result, resultTable(await api.post("sql", { query })));
    const saveCsv = () => api.save("query.csv", "sql", {}, { query, format: "csv" });
    const runButton = PL.taskButton("Run", messages, runQuery, "button.primary");
    const saveButton = PL.taskButton("Download CSV", messages, saveCsv);
    const hint = tag("span.soft.small", {}, "Ctrl+Enter runs it. Queries can only read.");

    const editor = makeEditor(runButton);
    const examples = PL.select("Example", EXAMPLE_NAMES, (name) => {
      query = exampleQuery(name);
      editor.value = query;
    });
    return tag(
      "section.card",
      {},
      tag("div.row.title", {}, tag("h1", {}, "SQL"), examples),
      editor,
      tag("div.row", {}, runButton, saveButton, hint),
      messages,
    );
  }

  function makeEditor(runButton) {
    const attributes = { rows: 8, spellcheck: "false", "aria-label": "SQL query" };
    const editor = tag("textarea", attributes, query);
    editor.addEventListener("input", () => {
      query = editor.value;
    });
    editor.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
        runButton.click();
      }
    });
    return editor;
  }

  function resultTable({ columns: headings, rows, truncated }) {
    let count = `${PL.number(rows.length, 0)} ${rows.length === 1 ? "row" : "rows"}`;
    if (truncated) {
      count += ", cut off at the limit; the CSV holds more";
    }
    const columns = headings.map((heading, i) => ({
      heading,
      value: (row) => cellText(row[i]),
      numeric: rows.some((row) => typeof row[i] === "number"),
    }));
    return [tag("p.soft.small", {}, `${count}.`), PL.table(rows, columns, "")];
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
})();
