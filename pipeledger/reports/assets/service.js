// A master plan's service: hydrants on the map, fire cover by year, and service against budget.
"use strict";

PL.service = (() => {
  const { escapeText, line, card } = PL.plot;
  const { BLUE, ORANGE, GREEN, RED } = PL.Colour;
  const SHARE_AXIS = Object.freeze({ tickformat: ".0%", hoverformat: ".1%" });
  const NETWORK_COLOUR = "#b9c3cc";

  /**
   * Show which hydrants have their fire flow in a year.
   * @returns {Colouring}
   */
  function byFireFlow(run, geometry, year, linksWithWorks) {
    const hydrants = run.fire[year] ?? { node: [] };
    const nodesThat = (lacks) => hydrants.node.filter((_, i) => hydrants.lacks[i] === lacks);
    const dots = [
      { colour: GREEN, nodes: nodesThat(0), label: "with their flow" },
      { colour: RED, nodes: nodesThat(1), label: "without it", isBold: true },
    ];
    const legend = dots.map(({ colour, nodes, label }) => ({
      colour,
      label: `${PL.number(nodes.length, 0)} ${label}`,
    }));
    const styles = geometry.links.map((_, link) =>
      linksWithWorks.has(link)
        ? { colour: BLUE, weight: PL.LineWeight.BOLD }
        : { colour: NETWORK_COLOUR, weight: PL.LineWeight.FAINT },
    );
    return {
      title: "Hydrants",
      legend: linksWithWorks.size > 0 ? [...legend, { colour: BLUE, label: "works" }] : legend,
      styles,
      dots,
      describe: () => "",
      describeNode: (node) => {
        const text = describeHydrant(run, year, node);
        return text && ` · ${text}`;
      },
    };
  }

  /** Such as "gives 820 gpm, and needs 1,000 gpm", or "" for a node that has no hydrant. */
  function describeHydrant(run, year, node) {
    const hydrants = run.fire?.[year];
    const i = hydrants?.node.indexOf(node) ?? -1;
    if (i < 0) {
      return "";
    }
    const flow = (value) => PL.units.text(value, run.shown_in.flow, 0);
    if (hydrants.available) {
      return `gives ${flow(hydrants.available[i])}, and needs ${flow(hydrants.required[i])}`;
    }
    return `${hydrants.lacks[i] ? "lacks" : "has"} its ${flow(hydrants.required[i])}`;
  }

  /** The cards of the charts that a run has data for. */
  function charts(run) {
    const lacksCover = run.years.some((year) => year.fire_cover != null && year.fire_cover < 1);
    return [
      run.years.length > 1 && lacksCover && coverCard(run),
      run.budgets.length > 1 && budgetsCard(run),
    ];
  }

  function coverCard({ years }) {
    return card({
      title: "Service by year",
      traces: [
        line(years, { x: "year", y: "fire_cover", name: "Hydrants with their flow", colour: RED }),
        line(years, { x: "year", y: "at_pressure", name: "Customers at pressure", colour: BLUE }),
      ],
      xTitle: "Year",
      yTitle: "Share",
      layout: { yaxis: SHARE_AXIS },
    });
  }

  function budgetsCard({ budgets, currency }) {
    const trace = (y, name, colour) =>
      line(budgets, { x: "budget", y, name, colour, mode: "lines+markers" });
    return card({
      title: "Service against budget",
      traces: [
        trace("service", "Mean of the years", BLUE),
        trace("final_service", "Last year", ORANGE),
      ],
      xTitle: `Budget a year (${escapeText(currency || "currency units")})`,
      yTitle: "Service",
      layout: { yaxis: { ...SHARE_AXIS, tickformat: ".1%" } },
    });
  }

  return { byFireFlow, describeHydrant, charts };
})();
