// Two or more runs side by side.
"use strict";

(() => {
  const { tag, api, table, textColumn, ACTION_COLUMN, ItemKind } = PL;

  /** The content of the page that compares the named runs, on the network of the first. */
  PL.comparePage = async (...names) => {
    const [comparison, geometry] = await Promise.all([
      api.get("compare", { run: names }),
      api.get(api.runPath(names[0], "network"), { for_tiles: true }),
    ]);
    const details = PL.detailsPanel("Click a pipe to see what each run does with it, and why.");
    const explain = async (pipe) => PL.fill(details, await explanations(pipe, names));
    const map = new PL.NetworkMap(geometry, ({ kind, index }) => {
      if (kind === ItemKind.LINK) {
        explain(geometry.links[index]);
      }
    });
    map.show(PL.scales.byDifference(geometry, comparison));
    const pipeColumn = { heading: "Pipe", value: (row) => pipeButton(row.pipe, map, explain) };

    return [
      summaryCard(comparison, names),
      comparison.timeline && timelinesCard(comparison.timeline),
      tag("div.workbench", {}, PL.card("Where the works differ", map.element), details),
      PL.card("Costs (present values) and service", gridTable(comparison.summary_grid)),
      tag("div.pair", {}, PL.charts.ofComparison(comparison)),
      tag("div.pair", {}, assumptionsCard(comparison, names), regretCard(comparison)),
      differingWorksCard(comparison, names, pipeColumn),
      commonWorksCard(comparison, pipeColumn),
      costByActionCard(comparison, names),
    ];
  };

  function timelinesCard(timeline) {
    const onEdit = (mark, year, run) => PL.forms.openWorkDialog({ run }, mark, year);
    return PL.card("Timelines", new PL.Timeline(timeline, { onEdit }).element);
  }

  async function explanations(pipe, names) {
    const texts = await Promise.all(names.map((name) => whyText(name, pipe)));
    const sections = names.map((name, i) => [tag("h3", {}, name), tag("p", {}, texts[i])]);
    return [tag("h2", {}, `Pipe ${pipe}`), sections];
  }

  // One run's network may lack the pipe, and then the refusal is its explanation.
  async function whyText(name, pipe) {
    try {
      const why = await api.get(api.runPath(name, "why"), { pipe });
      return why.text;
    } catch (error) {
      return error.message;
    }
  }

  function pipeButton(pipe, map, explain) {
    const onclick = () => {
      const index = map.geometry.links.indexOf(pipe);
      if (index >= 0) {
        map.reveal({ kind: ItemKind.LINK, index });
      }
      map.element.scrollIntoView({ block: "center" });
      explain(pipe);
    };
    return tag("button.link", { onclick }, pipe);
  }

  // A grid's first row has the headings, and its first column the rows' labels.
  function gridTable([headings, ...rows], textIfEmpty) {
    const columns = headings.map((heading, i) => ({
      heading,
      value: (row) => row[i],
      numeric: i > 0,
    }));
    return table(rows, columns, textIfEmpty);
  }

  // A column for each run. A run that is named like another column has its values in "run NAME".
  function runColumns(names, format = (value) => value ?? "—") {
    return names.map((name) => {
      const prefixed = `run ${name}`;
      return { heading: name, value: (row) => format(prefixed in row ? row[prefixed] : row[name]) };
    });
  }

  function summaryCard(comparison, names) {
    const messages = tag("div");
    const title = tag("h1", {}, `Comparing ${names.length} runs`);
    return tag(
      "section.card",
      {},
      tag("div.row.title", {}, title, PL.reportButton(names, messages)),
      messages,
      comparison.findings.map((text) => tag("p", {}, text)),
      comparison.forks.map((fork) => tag("p.soft.small", {}, fork)),
    );
  }

  function assumptionsCard(comparison, names) {
    const columns = [textColumn("Assumption", "assumption"), ...runColumns(names)];
    const content = table(comparison.labelled_assumptions, columns, "They assume the same.");
    return PL.card("Assumptions that differ", content);
  }

  function regretCard(comparison) {
    const meaning =
      "What each plan (rows) costs over the best of them in each run's future (columns). " +
      "One that fails shows what it would cost more to decide it again from that year.";
    const content = gridTable(comparison.regret_grid, "These runs share one future.");
    const notes = comparison.regret_notes.map((note) => tag("p.message.note", {}, note));
    return PL.card("Regret", tag("p.soft.small", {}, meaning), content, notes);
  }

  function differingWorksCard(comparison, names, pipeColumn) {
    const columns = [pipeColumn, textColumn("Differs in", "differs"), ...runColumns(names)];
    const content = table(comparison.works, columns, "Their works are the same.");
    return PL.card("Works that differ", content);
  }

  function commonWorksCard(comparison, pipeColumn) {
    const years = (row) => PL.distinct([row.first_year, row.last_year]).join(" to ");
    const columns = [
      pipeColumn,
      ACTION_COLUMN,
      textColumn("Items", "items"),
      { heading: "Years", value: years },
    ];
    const content = table(comparison.common, columns, "They have none in common.");
    return PL.card("Works common to all", content);
  }

  function costByActionCard(comparison, names) {
    const columns = [ACTION_COLUMN, ...runColumns(names, PL.number)];
    const content = table(comparison.by_action, columns, "There are no works.");
    return PL.card("Present value of works by kind", content);
  }
})();
