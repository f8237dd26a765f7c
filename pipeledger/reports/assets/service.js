// A master plan's service: hydrants on the map, fire cover by year, and service against budget.

import { distinct, formatNumber } from "./dom.js";
import { chartCard, Colour, escapeText, line } from "./plot.js";
import { LineWeight } from "./scales.js";
import { quantityText } from "./units.js";

const { BLUE, ORANGE, GREEN, RED } = Colour;
const SHARE_AXIS = Object.freeze({ tickformat: ".0%", hoverformat: ".1%" });
const ZONE_COLOURS = Object.freeze(Object.values(Colour));
const NETWORK_COLOUR = "#b9c3cc";

/**
 * Show which hydrants have their fire flow in a year.
 * @returns {Colouring}
 */
export function byFireFlow(run, geometry, year, linksWithWorks) {
  const hydrants = run.fire[year] ?? { node: [] };
  const nodesThat = (lacks) => hydrants.node.filter((_, i) => hydrants.lacks[i] === lacks);
  const dots = [
    { colour: GREEN, nodes: nodesThat(0), label: "with their flow" },
    { colour: RED, nodes: nodesThat(1), label: "without it", isBold: true },
  ];
  const legend = dots.map(({ colour, nodes, label }) => ({
    colour,
    label: `${formatNumber(nodes.length, 0)} ${label}`,
  }));
  const styles = geometry.links.map((_, link) =>
    linksWithWorks.has(link)
      ? { colour: BLUE, weight: LineWeight.BOLD }
      : { colour: NETWORK_COLOUR, weight: LineWeight.FAINT },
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

/**
 * Colour the links by their pressure zone. The legend says what each lacks in a year.
 * @returns {Colouring}
 */
export function byZone(run, geometry, year) {
  const zoneOf = (link) => run.node_zones[geometry.end[link]];
  const names = distinct(run.node_zones.filter(Boolean));
  const colourOf = (zone) => ZONE_COLOURS[names.indexOf(zone) % ZONE_COLOURS.length];
  const labelOf = (zone) => {
    const own = run.zones.find((one) => one.zone === zone && one.year === year) ?? {};
    const lacks = [
      own.storage_m3 < own.storage_needed_m3 && "storage",
      (own.firm_lps ?? Infinity) < own.firm_needed_lps && "firm pumping",
    ].filter(Boolean);
    return lacks.length > 0 ? `${zone}: lacks ${lacks.join(" and ")}` : zone;
  };
  const styleOf = (zone) =>
    zone
      ? { colour: colourOf(zone), weight: LineWeight.NORMAL }
      : { colour: NETWORK_COLOUR, weight: LineWeight.FAINT };
  return {
    title: "Pressure zones",
    legend: names.map((zone) => ({ colour: colourOf(zone), label: labelOf(zone) })),
    styles: geometry.links.map((_, link) => styleOf(zoneOf(link))),
    describe: (link) => (zoneOf(link) ? ` · zone ${labelOf(zoneOf(link))}` : ""),
  };
}

/** Such as "gives 820 gpm, and needs 1,000 gpm", or "" for a node that has no hydrant. */
export function describeHydrant(run, year, node) {
  const hydrants = run.fire?.[year];
  const i = hydrants?.node.indexOf(node) ?? -1;
  if (i < 0) {
    return "";
  }
  const flow = (value) => quantityText(value, run.shown_in.flow, 0);
  if (hydrants.available) {
    return `gives ${flow(hydrants.available[i])}, and needs ${flow(hydrants.required[i])}`;
  }
  return `${hydrants.lacks[i] ? "lacks" : "has"} its ${flow(hydrants.required[i])}`;
}

/** The cards of the charts that a run has data for. */
export function serviceCharts(run) {
  const lacksCover = run.years.some((year) => year.fire_cover != null && year.fire_cover < 1);
  return [
    run.years.length > 1 && lacksCover && coverCard(run),
    run.budgets.length > 1 && budgetsCard(run),
  ];
}

function coverCard({ years }) {
  return chartCard({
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
  return chartCard({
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
