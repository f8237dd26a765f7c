// The card at the top of a run's page: its verdict, its figures, and what can be done with it.
"use strict";

(() => {
  const { tag, api, RunKind } = PL;
  const UNFINISHED =
    "This run is under way, or was interrupted. " +
    "Its committed steps are intact; a branch from the last one carries it on.";
  const EXPORT_FORMATS = Object.freeze({
    xlsx: "Workbook (.xlsx)",
    csv: "Works (.csv)",
    inp: "EPANET (.inp)",
    gpkg: "GIS (.gpkg)",
    geojson: "GIS (.geojson)",
    dxf: "CAD (.dxf)",
  });
  const COST_PARTS = Object.freeze({
    capital: "Works",
    energy: "Energy",
    bursts: "Burst repairs",
    residual: "Less residual value",
  });

  /**
   * A run's summary.
   * @param {object} run
   * @param {?PL.MapView} view Gives the year or step to branch at and to export. It is null if the
   *   run has not recorded its network yet.
   */
  PL.runSummary = (run, view) => {
    const messages = tag("div");
    const title = tag("div", {}, tag("h1", {}, run.run, " ", verdictBadge(run)), subtitle(run));
    return tag(
      "section.card",
      {},
      tag("div.row.title", {}, title, buttons(run, view, messages)),
      run.finished ? figures(run) : tag("p.message.warn", {}, UNFINISHED),
      remarks(run),
      messages,
    );
  };

  function verdictBadge(run) {
    if (!run.finished) {
      return tag("span.badge.warn", {}, "Not finished");
    }
    if (run.feasible) {
      return tag("span.badge.good", {}, "Meets every limit");
    }
    return tag("span.badge.bad", {}, "Does not meet every limit");
  }

  function subtitle(run) {
    const facts = [
      run.kind,
      run.method !== run.kind && run.method,
      run.study,
      run.scenario && `scenario ${run.scenario}`,
      PL.isDated(run) && `${run.start_year} to ${run.last_year}`,
      run.proven_optimal && "proven optimal",
    ];
    const line = tag("p.soft", {}, facts.filter(Boolean).join(" · "));
    if (run.parent) {
      line.append(" · from ", tag("a", { href: PL.runAddress(run.parent) }, run.parent));
    }
    return line;
  }

  function figures(run) {
    const pipeCount = new Set(run.works.map((work) => work.pipe).filter(Boolean)).size;
    const length = run.years.reduce((sum, year) => sum + year.length_m, 0);
    const list = tag(
      "dl.figures",
      {},
      figure(PL.isDated(run) ? "Present value" : "Total", PL.money(run.total, run.currency)),
      run.total !== run.capital && costParts(run),
      figure("Pipes with works", PL.number(pipeCount, 0)),
      figure("Length", PL.units.text(length, run.shown_in.length, 0)),
    );
    if (run.source_head != null) {
      const label = run.kind === RunKind.PLUMBING ? "Supply pressure" : "Source head";
      list.append(figure(label, PL.units.text(run.source_head, run.shown_in.length, 2)));
    }
    return list;
  }

  function costParts(run) {
    const parts = Object.entries(COST_PARTS).filter(([key]) => run[key]);
    return parts.map(([key, label]) => figure(label, PL.number(run[key])));
  }

  function figure(label, value) {
    return tag("div", {}, tag("dt", {}, label), tag("dd", {}, value));
  }

  function remarks(run) {
    // A run that has not finished has no problems or warnings yet.
    const { problems = [], warnings = [], checked = [], findings = [], notices } = run;
    const stopped = `The search was stopped (${run.stopped}); this is the best found by then.`;
    return [
      run.stopped && tag("p.message.warn", {}, stopped),
      findings.map((text) => tag("p", {}, text)),
      problems.map((text) => tag("p.message.bad", {}, text)),
      warnings.map((text) => tag("p.message.warn", {}, text)),
      checked.map((text) => tag("p.message.note", {}, `Checked: ${text}`)),
      notices.map((text) => tag("p.message.note", {}, text)),
    ];
  }

  function buttons(run, view, messages) {
    const row = tag("div.row");
    const isNetworkPlan = run.kind !== RunKind.PLUMBING && run.kind !== RunKind.SWEEP;
    if (isNetworkPlan && view) {
      const onclick = () => PL.forms.openBranchDialog(run, view.moment);
      row.append(tag("button.primary", { onclick }, "Branch from here"));
    }
    if (isNetworkPlan && PL.isDated(run) && run.finished) {
      row.append(tag("button", { onclick: () => PL.forms.openSweepDialog(run) }, "Many futures"));
    }
    if (run.finished) {
      const saveReport = () => api.save(`${run.run}.html`, "report", { run: run.run });
      row.append(PL.taskButton("Report", messages, saveReport));
    }
    if (view) {
      row.append(exportControl(run, view, messages));
    }
    return row;
  }

  function exportControl(run, view, messages) {
    const formats = { ...EXPORT_FORMATS };
    if (run.kind === RunKind.PLUMBING) {
      delete formats.inp; // a building's design flows do not add up as EPANET's must
    }
    const options = PL.options(Object.entries(formats));
    const select = tag("select", { "aria-label": "Export format" }, options);
    const saveExport = () => {
      const query = { format: select.value, year: view.moment.year };
      return api.save(`${run.run}.${query.format}`, api.runPath(run.run, "export"), query);
    };
    return tag("span", {}, select, " ", PL.taskButton("Export", messages, saveExport));
  }
})();
