// The charts of the web page and of the report.
"use strict";

// Okabe and Ito's colours, which colour-blind readers can tell apart.
PL.colours = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000"];

PL.charts = (() => {
  const [blue, orange, green, , , red] = PL.colours;
  const dashes = ["solid", "dash", "dot", "dashdot"];
  // Plotly reads its labels as markup and as templates.
  const inert = (text) => String(text).replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
  const column = (rows, key) => rows.map((row) => row[key]);
  const unit = (run) => inert(run.currency || "currency units");
  const line = (rows, x, y, name, color, more = {}) => ({
    x: column(rows, x), y: column(rows, y), name: inert(name), mode: rows.length > 1 ? "lines" : "markers",
    marker: { color, size: 9 }, ...more, line: { color, width: 2, ...more.line },
  });

  function draw(title, traces, x, y, layout = {}) {
    const element = PL.h("div.chart", { role: "img", "aria-label": `${title}: ${y} against ${x}` });
    const axis = (text, more) => ({ title: { text, standoff: 8 }, gridcolor: "#e8edf2", zerolinecolor: "#c5cfd8", automargin: true, ...more });
    const span = Math.max(...traces.map((trace) => trace.x.length));
    const whole = x === "Year" || x === "Step" ? { tickformat: "d", showgrid: false, ...(span < 9 && { dtick: 1 }) } : {};
    const settings = {
      margin: { l: 10, r: 14, t: 10, b: 10 }, font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#33424f" },
      legend: { orientation: "h", y: 1.02, yanchor: "bottom", x: 0, traceorder: "normal" }, hovermode: "x unified", barmode: "stack", dragmode: false,
      ...layout, xaxis: axis(x, { ...whole, ...layout.xaxis }), yaxis: axis(y, { hoverformat: ",.2f", ...layout.yaxis }),
    };
    // Drawn once it has a size, and again whenever that changes.
    const redraw = () => element.clientWidth && Plotly.react(element, traces, { ...settings, width: element.clientWidth, height: element.clientHeight }, { displayModeBar: false });
    new ResizeObserver(redraw).observe(element);
    element.redraw = redraw;
    return element;
  }

  const card = (title, ...chart) => PL.h("section.card.whole", {}, PL.h("h2", {}, title), draw(title, ...chart));

  function spending(run) {
    const bars = [["spending", "Works", blue], ["energy", "Energy", orange], ["burst_cost", "Burst repairs", green]]
      .filter(([key], i) => !i || run.years.some((year) => year[key]))
      .map(([key, name, color]) => ({ type: "bar", x: column(run.years, "year"), y: column(run.years, key), name, marker: { color } }));
    bars[0].hovertext = run.years.map(({ year }) => {
      const pipes = [...new Set(run.works.filter((work) => work.year === year).map((work) => inert(work.pipe)))];
      return pipes.slice(0, 6).join(", ") + (pipes.length > 6 ? ` and ${pipes.length - 6} more` : "");
    });
    const budget = line(run.years, "year", "budget", "Budget for works", "#000", { line: { dash: "dash", shape: "hvh" } });
    const traces = run.years.some((year) => year.budget != null) ? [...bars, budget] : bars;
    return card("Spending by year", traces, "Year", `As paid (${unit(run)})`, { showlegend: true, yaxis: { hoverformat: ",.0f", rangemode: "tozero" } });
  }

  function service(run) {
    const years = run.years.map((year) => ({ ...year, limit: year.worst_pressure == null ? null : year.worst_pressure - year.worst_margin }));
    const worst = line(years, "year", "worst_pressure", "Node with least margin", blue, { mode: "lines+markers", marker: { size: 5 } });
    worst.hovertext = years.map((year) => inert(year.worst_node ?? ""));
    return card("Worst pressure by year", [worst, line(years, "year", "limit", "Its limit", red, { line: { dash: "dash" } })], "Year", "Pressure (m)");
  }

  function steps(run) {
    const totals = column(run.steps, "total");
    const trace = line(run.steps, "step", "total", "Works and energy", blue, { line: { shape: "hv" } });
    trace.hovertext = run.steps.map((step) => inert(`${step.kind}: ${step.pipes}`));
    // The first steps of a pumped design can cost a thousand times the last.
    const wide = totals.reduce((a, b) => Math.max(a, b)) > 20 * totals.at(-1) && totals.every((total) => total > 0);
    return card("Cost against step", [trace], "Step", `Present value (${unit(run)})`, { yaxis: { type: wide ? "log" : "linear", hoverformat: ",.0f" } });
  }

  function curve(run) {
    if (run.kind === "plumbing") {
      const trace = line(run.curve, "head", "investment", "Cost", blue, { line: { shape: "vh" } });
      return card("Cost against worst head loss", [trace], "Worst head loss (m)", `Cost (${unit(run)})`);
    }
    const end = run.curve.at(-1).head;
    const near = run.curve.filter((point, i) => point.head < end + 150 || i >= run.curve.length - 3);
    const parts = [["investment", "Investment", blue], ["energy", "Energy", orange], ["total", "Total", "#000"]];
    const traces = parts.slice(0, near.some((point) => point.energy) ? 3 : 1).map(([key, name, color], i) => line(near, "head", key, name, color, { line: { dash: dashes[(i + 1) % 3] } }));
    return card("Investment, energy and total against head", traces, "Head at the source (m)", `Present value (${unit(run)})`);
  }

  function bands(title, rows, key, label) {
    const edge = (p, fill, name) => line(rows, "year", `${key}_p${p}`, name || `${p}th percentile`, blue, { line: { width: 0 }, showlegend: !!fill, ...(fill && { fill: "tonexty", fillcolor: fill }) });
    const traces = [edge(5), edge(95, "#0072b226", "5th to 95th percentile"), edge(25), edge(75, "#0072b24d", "25th to 75th")];
    return card(title, [...traces, line(rows, "year", `${key}_p50`, "Median", blue)], "Year", label);
  }

  function sweep(run) {
    const rows = run.sweep.failing;
    const chance = line(rows, "year", "chance", "Chance", red, { line: { shape: "hv" }, fill: "tozeroy", fillcolor: "#d55e001f" });
    return [
      card("Chance that the plan has failed by each year", [chance], "Year", "Share of futures (%)", { yaxis: { range: [0, 1.02], tickformat: ".0%", hoverformat: ".0%" } }),
      bands("Least margin of pressure", rows, "margin", "Above the limit (m)"),
      bands("Cost so far", rows, "cost", `Present value (${unit(run)})`),
    ];
  }

  const ofRun = (run) => [
    ...(run.sweep ? sweep(run) : []),
    ...(run.years.length > 1 ? [spending(run), service(run)] : []),
    ...(run.curve.length > 1 ? [curve(run)] : []),
    ...(run.steps.length > 1 ? [steps(run)] : []),
  ];

  function ofComparison(comparison) {
    const rows = comparison.runs.map((run) => comparison.by_year.filter((row) => row.run === run));
    if (rows.every((years) => years.length < 2)) return [];
    const colour = (i) => PL.colours[i % PL.colours.length];
    const bars = rows.map((years, i) => ({ type: "bar", x: column(years, "year"), y: column(years, "spending"), name: inert(comparison.runs[i]), marker: { color: colour(i) } }));
    const lines = rows.map((years, i) => line(years, "year", "worst_pressure", comparison.runs[i], colour(i), { line: { dash: dashes[i % 4] } }));
    return [
      card("Spending on works", bars, "Year", `As paid (${unit(comparison.summary[0])})`, { barmode: "group", yaxis: { hoverformat: ",.0f" } }),
      card("Worst pressure", lines, "Year", "Pressure (m)"),
    ];
  }

  function pressures(node) {
    const conditions = [...new Set(column(node.pressures, "condition"))];
    const rows = conditions.map((name) => node.pressures.filter((row) => row.condition === name));
    const traces = rows.map((own, i) => line(own, "year", "pressure", conditions[i], PL.colours[i % 5]));
    if (rows[0].some((row) => row.min_pressure != null)) traces.push(line(rows[0], "year", "min_pressure", "Limit", red, { line: { dash: "dash" } }));
    return draw("Pressure over the years", traces, "Year", "Pressure (m)");
  }

  function profile(route) {
    const along = (key, name, color, more) => ({ x: route.distance, y: route[key], name, mode: "lines", line: { color, width: 2 }, ...more });
    const traces = [
      along("head", "Hydraulic grade", blue, { hovertext: route.nodes.map(inert) }),
      along("required", "Least head", red, { mode: "markers", marker: { color: red, size: 5 } }),
      along("ground", "Ground", "#7a6a53"),
    ];
    return draw("Profile", traces, "Distance from the source (m)", "Level (m)", { xaxis: { hoverformat: ",.0f" } });
  }

  return { ofRun, ofComparison, pressures, profile };
})();
