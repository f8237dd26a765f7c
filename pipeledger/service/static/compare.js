// Two or more runs side by side.
"use strict";

PL.comparePage = async (...names) => {
  const { h, api, table } = PL;
  const [comparison, geometry] = await Promise.all([api.get("compare", { run: names }), api.get(api.run(names[0], "network"))]);
  const grid = ([head, ...rows], empty) => table(rows, head.map((name, i) => [name, (row) => row[i], i > 0]), empty);
  const beside = (rows, own, empty, show = (value) => value ?? "—") =>
    table(rows, [...own, ...names.map((name) => [name, (row) => show(`run ${name}` in row ? row[`run ${name}`] : row[name])])], empty);
  const details = h("section.card.inspector", { "aria-live": "polite" }, h("h2", {}, "Details"), h("p.soft", {}, "Click a pipe to see what each run does with it, and why."));
  const explain = async (pipe) => {
    const whys = await Promise.all(names.map((name) => api.get(api.run(name, "why"), { pipe }).then((why) => why.text, (error) => error.message)));
    PL.fill(details, h("h2", {}, `Pipe ${pipe}`), names.map((name, i) => [h("h3", {}, name), h("p", {}, whys[i])]));
  };
  const map = new PL.NetworkMap(geometry, ({ kind, index }) => kind === "link" && explain(geometry.links[index]));
  map.show(PL.scales.differences(geometry, comparison));
  const pipe = ["Pipe", (row) => h("button.link", { onclick: () => {
    if (geometry.links.includes(row.pipe)) map.select({ kind: "link", index: geometry.links.indexOf(row.pipe) }, true);
    map.element.scrollIntoView({ block: "center" });
    explain(row.pipe);
  } }, row.pipe)];
  const messages = h("div");
  const report = h("button", { onclick: () => PL.attempt(report, messages, () => api.save("comparison.html", "report", { run: names })) }, "Report");
  return [
    h("section.card", {}, h("div.row.title", {}, h("h1", {}, `Comparing ${names.length} runs`), report), messages,
      comparison.forks.map((fork) => h("p.message.note", {}, fork)), grid(comparison.summary_grid)),
    h("div.workbench", {}, PL.card("Where the works differ", map.element), details),
    h("div.pair", {}, PL.charts.ofComparison(comparison)),
    h("div.pair", {},
      PL.card("Assumptions that differ", beside(comparison.assumptions, [["Key", (row) => row.key]], "They share every assumption.")),
      PL.card("Regret", h("p.soft.small", {}, "What each plan (rows) costs over the best of them in each run's future (columns)."), grid(comparison.regret_grid, "These runs share one future."))),
    PL.card("Works that differ", beside(comparison.works, [pipe, ["Differs in", (row) => row.differs]], "Their works are the same.")),
    PL.card("Works common to all", table(comparison.common, [pipe, ["Action", (row) => row.action], ["Items", (row) => row.items], ["Years", (row) => [...new Set([row.first_year, row.last_year])].join(" to ")]], "They have none in common.")),
    PL.card("Present value of works by kind", beside(comparison.by_action, [["Action", (row) => row.action]], "There are no works.", (value) => PL.number(value))),
  ];
};
