// A tank's level through a run and a pump's duty on its curve, with the works and without.

import { formatNumber, tag } from "../../../reports/assets/dom.js";
import { chartOf, Colour } from "../../../reports/assets/plot.js";
import { ItemKind } from "../../../reports/assets/terms.js";
import { quantityText } from "../../../reports/assets/units.js";

const { BLUE, ORANGE } = Colour;
const LIMIT_COLOUR = "#8795a3";
const HOURS_A_DAY = 24;

/**
 * The charts of the tanks and pumps at one site.
 * @param {object} operation As `GET /api/runs/{run}/operation` gives it.
 * @param {{kind: string}} item The node or link that was picked, whose ID is `site`.
 */
export function operationAt(operation, item, site, units) {
  const isNode = item.kind === ItemKind.NODE;
  const own = operation[isNode ? "tanks" : "pumps"].filter((one) => one.site === site);
  const partsOf = isNode ? tankParts : pumpParts;
  return own.map((one) => partsOf(one, sidesOf(one, operation), operation, units));
}

// What a tank or a pump does with the works, and without them if it is there then.
function sidesOf(equipment, { has_works: hasWorks }) {
  const sides = [
    { name: hasWorks ? "With the works" : "As it is", colour: BLUE, ...equipment.with },
  ];
  if (equipment.without) {
    sides.push({ name: "Without", colour: ORANGE, dash: "dash", ...equipment.without });
  }
  return sides;
}

function tankParts({ name }, sides, operation, units) {
  const title = `Level of ${name}`;
  if (!operation.is_run) {
    const level = quantityText(sides[0].levels[0], units.length, 1);
    return [tag("h3", {}, title), tag("p", {}, `It stays at ${level}: this is a snapshot.`)];
  }
  const [{ hours, lowest, highest }] = sides;
  const limit = (level, showlegend) => ({
    x: [0, hours.at(-1)],
    y: [level, level],
    name: "Empty and full",
    mode: "lines",
    line: { color: LIMIT_COLOUR, width: 1, dash: "dot" },
    hoverinfo: "skip",
    showlegend,
  });
  const levels = sides.map((side) => ({
    x: side.hours,
    y: side.levels,
    name: side.name,
    mode: "lines",
    line: { color: side.colour, width: 2, dash: side.dash },
  }));
  const chart = chartOf({
    title,
    traces: [...levels, limit(lowest, true), limit(highest, false)],
    xTitle: "Hours into the run",
    yTitle: "Level",
    yUnit: units.length,
    layout: { xaxis: hours.at(-1) > HOURS_A_DAY ? { dtick: HOURS_A_DAY } : {} },
  });
  return [tag("h3", {}, title), chart];
}

function pumpParts({ name }, sides, operation, units) {
  const title = `Duty of ${name}`;
  const [planned, before] = sides;
  const isReplaced = before && String(before.curve_lifts) !== String(planned.curve_lifts);
  const curve = (side, label) => ({
    x: side.curve_flows,
    y: side.curve_lifts,
    name: label,
    mode: "lines",
    line: { color: LIMIT_COLOUR, width: 2, dash: side.dash },
  });
  const curves = [curve(planned, "Curve"), ...(isReplaced ? [curve(before, "Old curve")] : [])];
  const points = sides.map((side) => ({
    x: side.flows,
    y: side.lifts,
    name: side.name,
    mode: "markers",
    marker: { color: side.colour, size: 8, symbol: side.dash ? "circle-open" : "circle" },
  }));
  const chart = chartOf({
    title,
    traces: [...curves, ...points.reverse()], // those with the works lie on top
    xTitle: "Flow",
    xUnit: units.flow,
    yTitle: "Lift",
    yUnit: units.length,
    layout: { hovermode: "closest", showlegend: true },
  });
  const hasPoints = planned.curve_flows.length > 0 || sides.some((side) => side.flows.length > 0);
  return [tag("h3", {}, title), tag("p.small", {}, sides.map(runningTime)), hasPoints && chart];
}

function runningTime({ name, hours_on: hours, flows }) {
  if (flows.length === 0) {
    return `${name}: it does not run. `;
  }
  return hours == null ? "" : `${name}: it runs for ${formatNumber(hours, 1)} h. `;
}
