// The charts of a forecast of breaks.

import { bars, chartCard, Colour, line } from "./plot.js";

const PERCENT = 100;
const RANKING_COLOURS = [Colour.BLUE, Colour.ORANGE, Colour.GREEN];

function breaksByYear({ recorded, expected }) {
  return chartCard({
    title: "Breaks on today's mains",
    xTitle: "Year",
    yTitle: "Breaks",
    traces: [
      bars(recorded, { x: "year", y: "breaks", name: "Recorded", colour: Colour.BLUE }),
      bars(expected, {
        x: "year",
        y: "expected_breaks",
        name: "Expected, if none is renewed",
        colour: Colour.SKY,
      }),
    ],
  });
}

function breaksCaught({ first, last, shares_of_length: shares, caught }) {
  const traces = Object.entries(caught).map(([ranking, ofBreaks], i) => {
    const rows = shares.map((share, point) => ({
      x: PERCENT * share,
      y: PERCENT * ofBreaks[point],
    }));
    return line(rows, { x: "x", y: "y", name: `By ${ranking}`, colour: RANKING_COLOURS[i] });
  });
  return chartCard({
    title: `The test: the breaks of ${first} to ${last} on the worst mains`,
    xTitle: "Worst share of length (%)",
    yTitle: "Share of breaks (%)",
    traces,
  });
}

/** The cards of a forecast's `drawn` data. */
export const forecastCharts = (forecast) => [
  breaksByYear(forecast),
  forecast.backtest && breaksCaught(forecast.backtest),
];
