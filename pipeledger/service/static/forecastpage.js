// A forecast of breaks: its findings, its charts, and the mains that break most.
"use strict";

(() => {
  const { tag, api, table, textColumn, numberColumn, unitColumn } = PL;
  const EXPORT_FORMATS = Object.freeze(["xlsx", "csv", "gpkg", "geojson"]);

  /** The content of its page. */
  PL.forecastPage = (run) => {
    const details = PL.detailsPanel("Click a main to see why it is expected to break.");
    const explain = async (pipe) => {
      const why = await api.get(api.runPath(run.run, "why"), { pipe });
      PL.fill(details, tag("h2", {}, `Main ${pipe}`), tag("p", {}, why.text));
    };
    const mains = PL.card("The mains that break most", table(run.worst, columnsOf(run, explain)));
    const notices = run.notices.map((text) => tag("p.message.note", {}, text));
    return [
      summary(run),
      tag("div.pair", {}, PL.forecastCharts(run.drawn)),
      tag("div.workbench", {}, mains, details),
      PL.foldedCard("How the records were read", notices),
      PL.assumptionsCard(run),
    ];
  };

  function summary(run) {
    const messages = tag("div");
    const buttons = [
      PL.reportButton([run.run], messages),
      PL.exportControl(run, EXPORT_FORMATS, messages, () => ({})),
    ];
    const title = tag("div", {}, tag("h1", {}, run.run), tag("p.soft", {}, "A forecast of breaks"));
    return tag(
      "section.card",
      {},
      tag("div.row.title", {}, title, tag("div.row", {}, buttons)),
      run.remarks.findings.map((text) => tag("p", {}, text)),
      run.remarks.warnings.map(([{ text }]) => tag("p.message.warn", {}, text)),
      messages,
    );
  }

  function columnsOf(run, explain) {
    const button = ({ pipe }) => tag("button.link", { onclick: () => explain(pipe) }, pipe);
    return [
      { heading: "Main", value: button },
      textColumn("Street", "street"),
      textColumn("Material", "material"),
      textColumn("Laid", "install_year"),
      unitColumn("Length", "length_m", run.shown_in.length, 0),
      numberColumn("Breaks so far", "breaks", 0),
      numberColumn("Expected in 5 years", "expected_in_5_years", 2),
      textColumn("Renewal pays in", "pays_in"),
    ];
  }
})();
