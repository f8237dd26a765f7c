// Losses and hours of supply: on the map, and by year.

import { bars, chartCard, Colour, line } from "./plot.js";
import { byMeasure, LineWeight, Measure, NO_VALUE_COLOUR, unitOf } from "./scales.js";
import { convertTo } from "./units.js";

const HOURS_A_DAY = 24;
const PERCENT = 100;
const DIGITS = 3;
const WHOLE_SHARE = 0.999;
// A customer is in the first class whose hours it is under.
const SUPPLY_CLASSES = Object.freeze([
  { under: 6, colour: Colour.RED, label: "under 6 h" },
  { under: 12, colour: Colour.ORANGE, label: "6 to 12 h" },
  { under: 18, colour: Colour.PINK, label: "12 to 18 h" },
  { under: HOURS_A_DAY, colour: Colour.SKY, label: "18 to 24 h" },
  { under: Infinity, colour: Colour.BLUE, label: "all day" },
]);

/**
 * Colour each pipe by what it loses for its length. The first year fixes the classes.
 * @returns {Colouring}
 */
export function byLosses(run, geometry, year, linksWithWorks) {
  const unit = unitOf(Measure.LOSSES, run);
  const shown = (losses) =>
    geometry.links.map((_, link) =>
      losses?.[link] > 0 ? Number(convertTo(losses[link], unit).toPrecision(DIGITS)) : null,
    );
  const reference = shown(Object.values(run.losses)[0]);
  return byMeasure(Measure.LOSSES, run, shown(run.losses[year]), reference, linksWithWorks);
}

/**
 * Mark each customer by the hours a day for which it has water.
 * @returns {Colouring}
 */
export function byHoursOfSupply(run, geometry, year) {
  const hours = run.hours_of_supply[year] ?? [];
  const classOf = (node) => SUPPLY_CLASSES.find(({ under }) => hours[node] < under);
  const customers = [...hours.keys()].filter((node) => hours[node] != null);
  const dots = SUPPLY_CLASSES.map((own) => ({
    ...own,
    nodes: customers.filter((node) => classOf(node) === own),
    isBold: own.under <= HOURS_A_DAY,
  }));
  return {
    title: "Hours of supply a day",
    legend: dots,
    styles: geometry.links.map(() => ({ colour: NO_VALUE_COLOUR, weight: LineWeight.FAINT })),
    // The worst are drawn last, and so on top.
    dots: dots.toReversed(),
    describe: () => "",
    describeNode: (node) => (hours[node] == null ? "" : ` · water for ${hours[node]} h a day`),
  };
}

/** The cards of the water balance and of the supply by year, where water is lost or short. */
export function waterCharts(run) {
  const isDated = run.years.length > 1;
  const isShort = run.years.some((year) => (year.delivered ?? 1) < WHOLE_SHARE);
  return [isDated && run.losses && balanceCard(run), isDated && isShort && supplyCard(run)];
}

function balanceCard({ years, shown_in: units }) {
  return chartCard({
    title: "Where the water goes",
    traces: [
      bars(years, { x: "year", y: "delivered_m3", name: "Delivered", colour: Colour.BLUE }),
      bars(years, { x: "year", y: "lost_m3", name: "Lost", colour: Colour.ORANGE }),
    ],
    xTitle: "Year",
    yTitle: "Volume",
    yUnit: units.volume,
    layout: { yaxis: { hoverformat: ",.0f" } },
  });
}

function supplyCard(run) {
  const share = (y, name, colour, dash) => {
    const rows = run.years.map((one) => ({ year: one.year, [y]: one[y] && PERCENT * one[y] }));
    return line(rows, { x: "year", y, name, colour, style: { dash }, mode: "lines+markers" });
  };
  return chartCard({
    title: "Supply by year",
    traces: [
      share("delivered", "Demand met", Colour.BLUE, "solid"),
      share("hours_served", "Time with water", Colour.GREEN, "dash"),
      share("equity", "Equity", Colour.PINK, "dot"),
    ],
    xTitle: "Year",
    yTitle: "Share (%)",
    layout: { yaxis: { rangemode: "tozero", hoverformat: ".1f" } },
  });
}
