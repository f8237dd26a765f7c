// Showing metric numbers in a study's units.
//
// Every number arrives metric. A run or a comparison has `shown_in`, with a unit for each quantity:
// pressure, length, diameter, flow, velocity, roughness and others.
"use strict";

/**
 * @typedef {object} Unit
 * @property {string} symbol
 * @property {number} size In the metric unit in which the numbers arrive.
 */

PL.units = (() => {
  /** Whether a `shown_in` shows numbers as they arrive. */
  function areMetric(units) {
    return units.name === "metric";
  }

  /** A metric value in a unit. A missing one stays missing. */
  function convert(value, unit) {
    return value == null ? null : value / unit.size;
  }

  /** A metric value in a unit, to some decimals. One that needs no converting stays as it is. */
  function rounded(value, unit, decimals) {
    if (value == null || unit.size === 1) {
      return value;
    }
    return Number(convert(value, unit).toFixed(decimals));
  }

  /** A metric value as `PL.number` writes it in a unit, such as "28.4 psi". */
  function text(value, unit, decimals) {
    return `${PL.number(convert(value, unit), decimals)} ${unit.symbol}`;
  }

  /** Such as "Pressure (psi)". */
  function label(name, unit) {
    return `${name} (${unit.symbol})`;
  }

  /** The unit of an amount for each one of a unit, such as a cost per psi. */
  function reciprocal(unit) {
    return { symbol: `per ${unit.symbol}`, size: 1 / unit.size };
  }

  /** The decimals that a state's pressures are good for. They arrive rounded to 0.01 m. */
  function pressureDecimals(units) {
    return areMetric(units) ? 2 : 1;
  }

  return { areMetric, convert, rounded, text, label, reciprocal, pressureDecimals };
})();
