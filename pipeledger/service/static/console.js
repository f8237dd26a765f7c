// The SQL console.
"use strict";

PL.consolePage = (() => {
  const { h, api } = PL;
  const examples = {
    "Every run and its cost": "SELECT run, kind, status, feasible, round(total) AS total\nFROM runs\nORDER BY started",
    "Spending by year": "SELECT run, year, count(*) AS works, round(sum(cost)) AS cost\nFROM works\nGROUP BY ALL\nORDER BY ALL",
    "The tightest nodes": "SELECT run, node, min(margin) AS margin_m, arg_min(year, margin) AS year\nFROM node_states\nGROUP BY ALL\nORDER BY margin_m\nLIMIT 20",
    "What fails without each work": "SELECT run, year, pipe, without_at, without_year, without_shortfall\nFROM evidence\nORDER BY ALL",
    "Frequent runners-up": "SELECT run, pipe, count(*) AS times\nFROM candidates\nWHERE NOT chosen\nGROUP BY ALL\nORDER BY times DESC\nLIMIT 20",
  };
  let query = Object.values(examples)[0];

  return async () => {
    const views = await api.get("schema");
    const [messages, result] = [h("div"), h("div", { "aria-live": "polite" }, h("p.soft", {}, "Run a query to see its rows."))];
    const editor = h("textarea", { rows: 8, spellcheck: "false", "aria-label": "SQL query", oninput: () => (query = editor.value),
      onkeydown: (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && run.click() }, query);
    const shown = (value) => (value == null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));
    const run = h("button.primary", { onclick: () => PL.attempt(run, messages, async () => {
      const { columns, rows, truncated } = await api.post("sql", { query });
      const count = `${PL.number(rows.length, 0)} row${rows.length === 1 ? "" : "s"}${truncated ? ", cut off at the limit; the CSV holds more" : ""}.`;
      PL.fill(result, h("p.soft.small", {}, count), PL.table(rows, columns.map((name, i) => [name, (row) => shown(row[i]), rows.some((row) => typeof row[i] === "number")]), ""));
    }) }, "Run");
    const save = h("button", { onclick: () => PL.attempt(save, messages, () => api.save("query.csv", "sql", {}, { query, format: "csv" })) }, "Download CSV");
    const schema = views.map((view) => h("details", {}, h("summary", {}, h("code", {}, view.name)), h("p.small", {}, view.meaning),
      h("dl.small", {}, view.columns.map(([name, type, meaning]) => [h("dt", {}, h("code", {}, name), " ", h("span.soft", {}, type.toLowerCase())), h("dd.soft", {}, meaning)]))));
    return h("div.console", {},
      h("div", {}, h("section.card", {}, h("div.row.title", {}, h("h1", {}, "SQL"), PL.select("Example", Object.keys(examples), (name) => (editor.value = query = examples[name]))),
        editor, h("div.row", {}, run, save, h("span.soft.small", {}, "Ctrl+Enter runs it. Queries can only read.")), messages), PL.card("Result", result)),
      PL.card("Views", schema));
  };
})();
