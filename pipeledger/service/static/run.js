// One run: its summary, map, charts and tables.
"use strict";

PL.runPage = (() => {
  const { h, api, number, table } = PL;
  const folded = (title, content) => h("details.card", {}, h("summary", {}, title), content);
  const numeric = (heading, key, decimals) => [heading, (row) => number(row[key], decimals), true];
  const text = (heading, key) => [heading, (row) => row[key]];

  function summary(run, view) {
    const dated = run.last_year > run.start_year;
    const messages = h("div");
    const badge = !run.finished ? h("span.badge.warn", {}, "Not finished") : run.feasible ? h("span.badge.good", {}, "Meets every limit") : h("span.badge.bad", {}, "Does not meet every limit");
    const about = [run.kind, run.method !== run.kind && run.method, run.study, run.scenario && `scenario ${run.scenario}`, dated && `${run.start_year} to ${run.last_year}`, run.proven_optimal && "proven optimal"];
    const parts = run.total === run.capital ? [] : [["Works", run.capital], ["Energy", run.energy], ["Burst repairs", run.bursts], ["Less residual value", run.residual]];
    const figures = [
      [dated ? "Present value" : "Total", PL.money(run.total, run.currency)],
      ...parts.filter(([, value]) => value).map(([label, value]) => [label, number(value)]),
      ["Pipes with works", number(new Set(run.works.map((work) => work.pipe)).size, 0)],
      ["Length", `${number(run.years.reduce((sum, year) => sum + year.length_m, 0), 0)} m`],
      ...(run.source_head != null ? [[run.kind === "plumbing" ? "Supply pressure" : "Source head", `${number(run.source_head, 2)} m`]] : []),
    ];
    const formats = [["xlsx", "Workbook (.xlsx)"], ["csv", "Works (.csv)"], ...(run.kind === "plumbing" ? [] : [["inp", "EPANET (.inp)"]]), ["geojson", "GIS (.geojson)"], ["dxf", "CAD (.dxf)"]];
    const exporter = h("select", { "aria-label": "Export format" }, formats.map(([value, label]) => h("option", { value }, label)));
    const saving = (label, save) => h("button", { onclick: (event) => PL.attempt(event.target, messages, save) }, label);
    const plans = !["plumbing", "sweep"].includes(run.kind);
    const actions = h("div.row", {},
      plans && view && h("button.primary", { onclick: () => PL.forms.branch(run, view.at) }, "Branch from here"),
      plans && dated && run.finished && h("button", { onclick: () => PL.forms.sweep(run) }, "Many futures"),
      run.finished && saving("Report", () => api.save(`${run.run}.html`, "report", { run: run.run })),
      view && h("span", {}, exporter, " ", saving("Export", () => api.save(`${run.run}.${exporter.value}`, api.run(run.run, "export"), { format: exporter.value, year: view.at.year }))));
    const told = (texts, kind) => (texts || []).map((line) => h(`p.message.${kind}`, {}, line));
    return h("section.card", {},
      h("div.row.title", {}, h("div", {}, h("h1", {}, run.run, " ", badge), h("p.soft", {}, about.filter(Boolean).join(" · "), run.parent && [" · from ", h("a", { href: PL.runLink(run.parent) }, run.parent)])), actions),
      run.finished ? h("dl.figures", {}, figures.map(([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value))))
        : h("p.message.warn", {}, "This run is under way, or was interrupted. Its committed steps are intact; a branch from the last one carries it on."),
      told(run.stopped && [`The search was stopped (${run.stopped}); this is the best found by then.`], "warn"),
      told(run.problems, "bad"), told(run.warnings, "warn"), told(run.notices, "note"), messages);
  }

  function finder(geometry, choose) {
    const box = h("input", { type: "search", placeholder: "Find a pipe or node", "aria-label": "Find a pipe or node by its ID", oninput: () => box.setCustomValidity("") });
    return h("form", { onsubmit: (event) => {
      event.preventDefault();
      const wanted = box.value.trim().toLowerCase();
      const nodeOnly = wanted.replace(/^node /, "");
      const [link, node] = [[geometry.links, wanted], [geometry.nodes, nodeOnly]].map(([ids, id]) => ids.findIndex((one) => one.toLowerCase() === id));
      if (link >= 0 || node >= 0) return choose(link >= 0 ? { kind: "link", index: link } : { kind: "node", index: node });
      box.setCustomValidity("No pipe or node has this ID.");
      box.reportValidity();
    }, title: "If a pipe and a node share an ID, write “node 7” for the node." }, box);
  }

  function tables(run, pipeLink) {
    const dated = run.last_year > run.start_year;
    const year = dated ? [text("Year", "year")] : [];
    const cost = numeric(`Cost${run.currency && ` (${run.currency})`}`, "cost");
    const pipe = ["Pipe", (row) => pipeLink(row.pipe)];
    const size = ["Diameter (mm)", (work) => [work.old_diameter_mm, work.diameter_mm].filter((mm) => mm != null).map((mm) => number(mm, mm < 70 ? 1 : 0)).join(" → "), true];
    const share = (key) => (row) => `${Math.round(100 * row[key])} %`;
    return [
      run.sweep && PL.card(`Present value over ${run.sweep.samples} futures`, table(run.sweep.percentiles, [text("Percentile", "percentile"), numeric("Works", "capital"), numeric("Energy", "energy"), numeric("Burst repairs", "burst_cost"), numeric("Total", "total"), numeric("If planned for that future", "replanned_total")])),
      run.sweep?.frequencies.length > 0 && PL.card("Works of the plans made for each future", table(run.sweep.frequencies, [pipe, text("Action", "action"), text("Usual item", "item"), ["Share of futures", share("frequency"), true], ["Years", (row) => `${row.first_year} to ${row.last_year}`], text("Median", "median_year")])),
      run.segments.length > 0 && PL.card("Calculation table", table(run.segments, [pipe, text("To", "to_node"), numeric("Length (m)", "length_m", 2), numeric("Summed flow (L/s)", "summed_flow_lps", 2), numeric("Design flow (L/s)", "design_flow_lps", 2), text("Size", "item"), numeric("Velocity (m/s)", "velocity", 2), numeric("Loss (m)", "loss_m", 2), numeric("Pressure (m)", "pressure", 2)])),
      PL.card(dated ? "Timeline of works" : "Works", table(run.works, [...year, pipe, text("Action", "action"), text("Item", "item"), size, numeric("Length (m)", "length_m", 1), cost], "There are no works.")),
      folded("Bill of quantities", table(run.quantities, [...year, text("Action", "action"), text("Item", "item"), numeric("Pipes", "pipes", 0), numeric("Length (m)", "length_m", 1), cost])),
      folded("Iterations", table(run.steps, [numeric("Step", "step", 0), text("Kind", "kind"), text("Pipes", "pipes"), text("Item", "item"), text("Critical node", "node"), numeric("Before (m)", "pressure_before", 2), numeric("After (m)", "pressure_after", 2), numeric("Cost per m gained", "gradient"), numeric("Total", "total"), text("Note", "note")], "The works were given, not searched for.")),
      folded("Assumptions", table(Object.entries(run.assumptions), [["Key", ([key]) => key], ["Value", ([, value]) => (typeof value === "string" ? value : JSON.stringify(value))]])),
      run.head && h("p.soft.small", {}, "Head hash ", h("code", {}, run.head)),
    ];
  }

  return async (name) => {
    const [run, geometry] = await Promise.all([api.get(api.run(name)), api.get(api.run(name, "network")).catch(() => null)]);
    if (!geometry) return summary(run, null);
    const inspector = new PL.Inspector(run, geometry);
    const view = new PL.MapView(run, geometry, {
      years: run.years.map(({ year }) => year),
      lastStep: run.steps.at(-1)?.step ?? 0,
      load: (at) => api.get(api.run(name, "state"), at),
      onpick: (item) => inspector.show(item, view),
      onchange: () => inspector.item?.kind === "node" && inspector.show(inspector.item, view),
    });
    const choose = (item) => { view.map.select(item, true); inspector.show(item, view); };
    view.controls.append(finder(geometry, choose));
    const pipeLink = (pipe) => h("button.link", { onclick: () => {
      choose({ kind: "link", index: view.linkNumber.get(pipe) });
      view.element.scrollIntoView({ block: "center" });
    } }, pipe);
    return [
      summary(run, view),
      h("div.workbench", {}, h("section.card", { "aria-label": "Map" }, view.element), inspector.element),
      h("div.pair", {}, PL.charts.ofRun(run)),
      tables(run, pipeLink),
    ];
  };
})();
