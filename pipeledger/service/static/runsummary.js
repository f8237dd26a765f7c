// The card at the top of a run's page: its verdict, its figures, and what can be done with it.
"use strict";

(() => {
  const { tag, api, RunKind } = PL;
  const UNFINISHED =
    "This run is under way, or was interrupted. " +
    "Its committed steps are intact; a branch from the last one carries it on.";
  const MOST_CAUSES_UNFOLDED = 2;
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
      run.answers && answers(run),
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
      PL.isDated(run) && `${PL.yearName(run.start_year)} to ${PL.yearName(run.last_year)}`,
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
      Object.entries(run.other_costs).map(([name, amount]) => figure(name, PL.money(amount))),
      figure("Pipes with works", PL.number(pipeCount, 0)),
      figure("Length", PL.units.text(length, run.shown_in.length, 0)),
    );
    if (run.source_head != null) {
      const label = run.kind === RunKind.PLUMBING ? "Supply pressure" : "Source head";
      list.append(figure(label, PL.units.text(run.source_head, run.shown_in.length, 2)));
    }
    return list;
  }

  // The figures above have the cost, and a failure is told in full below.
  function answers(run) {
    const told = Object.entries(run.answers).filter(
      ([, answer]) => answer !== run.gist.cost && (run.feasible || answer !== run.gist.confidence),
    );
    const entry = ([question, answer]) => [tag("dt", {}, question), tag("dd", {}, answer)];
    return tag("dl.answers", {}, told.map(entry));
  }

  function costParts(run) {
    const parts = Object.entries(COST_PARTS).filter(([key]) => run[key]);
    return parts.map(([key, label]) => figure(label, PL.number(run[key])));
  }

  function figure(label, value) {
    return tag("div", {}, tag("dt", {}, label), tag("dd", {}, value));
  }

  function remarks(run) {
    // A run that has not finished has no verdict yet.
    const { problems = [], checked = [] } = run;
    const { findings, warnings, notices, failing_today: today } = run.remarks;
    const stopped = `The search was stopped (${run.stopped}); this is the best found by then.`;
    const notes = [...checked.map((text) => `Checked: ${text}`), ...notices];
    // Triggers have a table of their own.
    const told = findings.slice(0, findings.length - (run.triggers?.length ?? 0));
    return [
      told.map((text) => tag("p", {}, text)),
      problems.map((text) => tag("p.message.bad", {}, text)),
      warnings.map((parts) => warning(run, parts)),
      today.length > 0 && failingToday(today),
      [run.stopped && stopped, ...notes].map((text) => text && tag("p.soft.small", {}, text)),
    ];
  }

  function failingToday(causes) {
    const summary = tag("summary", {}, "What fails today, with no works");
    const items = causes.map((text) => tag("li", {}, text));
    const open = causes.length <= MOST_CAUSES_UNFOLDED;
    return tag("details.message.warn", { open }, summary, tag("ul", {}, items));
  }

  function warning(run, parts) {
    const shown = ({ text, set }) => {
      const onclick = () => PL.forms.openNextStepDialog(run, set);
      return text ?? tag("button.link", { onclick }, "this branch");
    };
    return tag("p.message.warn", {}, parts.map(shown));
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
    row.append(...moreButtons(run, messages, isNetworkPlan));
    if (view) {
      // A building's design flows do not add up as EPANET's must.
      const formats = Object.keys(EXPORT_FORMATS).filter(
        (format) => format !== "inp" || run.kind !== RunKind.PLUMBING,
      );
      row.append(PL.exportControl(run, formats, messages, () => ({ year: view.moment.year })));
    }
    return row;
  }

  function moreButtons(run, messages, isNetworkPlan) {
    const openStudy = async () => {
      const study = await api.post(api.runPath(run.run, "study"), {});
      location.hash = PL.studyAddress(study.id);
    };
    const rebase = () => PL.forms.openRebaseDialog(run);
    return [
      isNetworkPlan && run.finished && tag("button", { onclick: rebase }, "Corrected model"),
      PL.taskButton("Its study", messages, openStudy),
      run.finished && PL.reportButton([run.run], messages),
    ].filter(Boolean);
  }

  /** A button that saves the report on some runs. */
  PL.reportButton = (names, messages) => {
    const fileName = names.length > 1 ? "comparison.html" : `${names[0]}.html`;
    return PL.taskButton("Report", messages, () => api.save(fileName, "report", { run: names }));
  };

  /** A choice among some formats, and its button. `moreOfQuery` gives what else to ask for. */
  PL.exportControl = (run, formats, messages, moreOfQuery) => {
    const options = PL.options(formats.map((format) => [format, EXPORT_FORMATS[format]]));
    const select = tag("select", { "aria-label": "Export format" }, options);
    const saveExport = async () => {
      const query = { format: select.value, ...moreOfQuery() };
      const path = api.runPath(run.run, "export");
      const notices = await api.save(`${run.run}.${query.format}`, path, query);
      PL.fill(
        messages,
        notices.map((text) => tag("p.message.note", { role: "status" }, text)),
      );
    };
    return tag("span", {}, select, " ", PL.taskButton("Export", messages, saveExport));
  };
})();
