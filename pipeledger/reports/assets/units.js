// Showing metric numbers in a study's units.
//
// Every number arrives metric. A run or a comparison has `shown_in`, with a unit for each quantity:
// pressure, length, diameter, flow, velocity, roughness and others.

import { formatNumber } from "./dom.js";

/**
 * @typedef {object} Unit
 * @property {string} symbol
 * @property {number} size In the metric unit in which the numbers arrive.
 */

/** Whether a `shown_in` shows numbers as they arrive. */
export function areMetric(units) {
  return units.name === "metric";
}

/** A metric value in a unit. A missing one stays missing. */
export function convertTo(value, unit) {
  return value == null ? null : value / unit.size;
}

/** A metric value in a unit, to some decimals. One that needs no converting stays as it is. */
export function roundedIn(value, unit, decimals) {
  if (value == null || unit.size === 1) {
    return value;
  }
  return Number(convertTo(value, unit).toFixed(decimals));
}

/** A metric value as `formatNumber` writes it in a unit, such as "28.4 psi". */
export function quantityText(value, unit, decimals) {
  return `${formatNumber(convertTo(value, unit), decimals)} ${unit.symbol}`;
}

/** Such as "Pressure (psi)". */
export function labelWithUnit(name, unit) {
  return `${name} (${unit.symbol})`;
}

/** The unit of an amount for each one of a unit, such as a cost per psi. */
export function reciprocal(unit) {
  return { symbol: `per ${unit.symbol}`, size: 1 / unit.size };
}

/** The decimals that a state's pressures are good for. They arrive rounded to 0.01 m. */
export function pressureDecimals(units) {
  return areMetric(units) ? 2 : 1;
}
