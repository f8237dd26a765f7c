// How every chart is drawn with Plotly, and the palette.

import { tag } from "./dom.js";
import { convertTo, labelWithUnit } from "./units.js";

/** Okabe and Ito's colours, which colour-blind readers can tell apart. */
export const Colour = Object.freeze({
  BLUE: "#0072b2",
  ORANGE: "#e69f00",
  GREEN: "#009e73",
  PINK: "#cc79a7",
  SKY: "#56b4e9",
  RED: "#d55e00",
  BLACK: "#000000",
});

const COUNTING_AXES = Object.freeze(["Year", "Step"]); // their ticks are whole numbers
const MOST_POINTS_WITH_A_TICK_EACH = 8;

/** Users' text made inert, since Plotly reads its labels as markup and as templates. */
export function escapeText(text) {
  return String(text).replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function valuesOf(rows, key) {
  return rows.map((row) => row[key]);
}

/**
 * A trace that joins the rows by a line, or marks the point of a single row.
 * @param {object[]} rows
 * @param {object} options `x` and `y` name fields of the rows. `style` adds to Plotly's `line`.
 *   Any other option but `name` and `colour` is one of Plotly's own, for the trace.
 */
export function line(rows, { x, y, name, colour, style, ...settings }) {
  return {
    x: valuesOf(rows, x),
    y: valuesOf(rows, y),
    name: escapeText(name),
    mode: rows.length > 1 ? "lines" : "markers",
    marker: { color: colour, size: 9 },
    line: { color: colour, width: 2, ...style },
    ...settings,
  };
}

/** A trace with a bar for each row. `x` and `y` name fields of the rows. */
export function bars(rows, { x, y, name, colour }) {
  return {
    type: "bar",
    x: valuesOf(rows, x),
    y: valuesOf(rows, y),
    name: escapeText(name),
    marker: { color: colour },
  };
}

/**
 * An element that draws a chart once it has a size, and again whenever that changes or its
 * `redraw` is called.
 * @param {object} description Has `title`, `traces`, `xTitle`, `yTitle`, and optionally a
 *   `layout` that adds to the usual one. With an `xUnit` or a `yUnit`, that axis shows its metric
 *   values in the unit, and names it. `onPoint` gets the `customdata` of a point that is clicked.
 */
export function chartOf(metricDescription) {
  const description = withAxisInUnit(withAxisInUnit(metricDescription, "x"), "y");
  const { title, traces, xTitle, yTitle } = description;
  const label = `${title}: ${yTitle} against ${xTitle}`;
  const element = tag("div.chart", { role: "img", "aria-label": label });
  const layout = layoutOf(description);
  let { onPoint } = description;
  element.redraw = () => {
    if (element.clientWidth) {
      const size = { width: element.clientWidth, height: element.clientHeight };
      Plotly.react(element, traces, { ...layout, ...size }, { displayModeBar: false });
      if (onPoint) {
        element.on("plotly_click", ({ points }) => description.onPoint(points[0].customdata));
        onPoint = null; // it is listened for once, when Plotly has first taken the element
      }
    }
  };
  new ResizeObserver(element.redraw).observe(element);
  return element;
}

// `axisName` is "x" or "y".
function withAxisInUnit(description, axisName) {
  const unit = description[`${axisName}Unit`];
  if (!unit) {
    return description;
  }
  const traces = description.traces.map((trace) => ({
    ...trace,
    [axisName]: trace[axisName].map((value) => convertTo(value, unit)),
  }));
  const titleKey = `${axisName}Title`;
  return { ...description, traces, [titleKey]: labelWithUnit(description[titleKey], unit) };
}

/** A `chart` under its title, which printing keeps on one page. */
export function chartCard(description) {
  return tag("section.card.whole", {}, tag("h2", {}, description.title), chartOf(description));
}

function layoutOf({ traces, xTitle, yTitle, layout = {} }) {
  const xTicks = COUNTING_AXES.includes(xTitle) ? wholeTicks(traces) : {};
  return {
    margin: { l: 10, r: 14, t: 10, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#33424f" },
    legend: { orientation: "h", y: 1.02, yanchor: "bottom", x: 0, traceorder: "normal" },
    hovermode: "x unified",
    barmode: "stack",
    dragmode: false,
    ...layout,
    xaxis: axis(xTitle, { ...xTicks, ...layout.xaxis }),
    yaxis: axis(yTitle, { hoverformat: ",.2f", ...layout.yaxis }),
  };
}

function axis(title, settings) {
  return {
    title: { text: title, standoff: 8 },
    gridcolor: "#e8edf2",
    zerolinecolor: "#c5cfd8",
    automargin: true,
    ...settings,
  };
}

function wholeTicks(traces) {
  const ticks = { tickformat: "d", showgrid: false };
  const pointCount = Math.max(...traces.map((trace) => trace.x.length));
  if (pointCount <= MOST_POINTS_WITH_A_TICK_EACH) {
    ticks.dtick = 1;
  }
  return ticks;
}
