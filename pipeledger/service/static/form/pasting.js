// Cells that are pasted from a spreadsheet.

import { Refusal } from "../core/feedback.js";

// A cell is quoted if it has a tab, a line break or a quotation mark. 8" is not quoted.
const CELL = /(?:"((?:[^"]|"")*)"|([^\t\r\n]*))(\t|\r\n|\n|\r|$)/gy;

/** The rows of cells in what a spreadsheet puts on the clipboard. */
export function cellsIn(text) {
  const rows = [[]];
  for (const [, quoted, bare, end] of text.replace(/[\r\n]+$/, "").matchAll(CELL)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? bare).trim());
    if (end === "") {
      break;
    }
    if (end !== "\t") {
      rows.push([]);
    }
  }
  return rows;
}

/**
 * Where some pasted cells go: the `rows` that hold values, and the position of each of their
 * `columns`. They go by their header if they have one, and else rightwards from a column.
 * Throws a `Refusal` rather than lose a column.
 * @param {{title: string, heading: string, shown: boolean, converted: boolean}[]} columns
 */
export function placement(cells, columns, firstColumn) {
  const named = cells[0].map((text) => columns.findIndex((column) => isCalled(column, text)));
  const hasHeader = cells[0].some((text) => columns.some((one) => isCalled(one, text, true)));
  if (hasHeader) {
    const unknown = cells[0].filter((_, i) => named[i] < 0);
    if (unknown.length > 0) {
      refuse(`No column here is headed “${unknown.join("”, “")}”. Use the headings that are shown`);
    }
    return { rows: cells.slice(1), columns: named };
  }
  const onwards = [...columns.keys()].filter((i) => i >= firstColumn && columns[i].shown);
  const width = cells.reduce((most, row) => Math.max(most, row.length), 0);
  if (width > onwards.length) {
    refuse(`That has ${width} columns, and ${onwards.length} fit from here. Paste further left`);
  }
  return { rows: cells, columns: onwards.slice(0, width) };
}

// A file's own title will not do where the grid shows its column in another unit.
function isCalled({ title, heading, converted }, text, inAnyUnit = false) {
  const names = converted && !inAnyUnit ? [heading] : [heading, title];
  return names.some((name) => name.toLowerCase() === text.toLowerCase());
}

function refuse(reason) {
  throw new Refusal([{ message: `Nothing was pasted. ${reason}, or choose the file itself.` }]);
}

/** A table's rows with a `placement` put over some of them, and then into new ones. */
export function pasted(rows, targets, { rows: values, columns }) {
  const result = [...rows];
  for (const [i, cells] of values.entries()) {
    const position = targets[i] ?? result.length;
    result[position] = withCells(result[position] ?? [], columns, cells);
  }
  return result;
}

/** A row with some of its cells replaced. */
export function withCells(row, columns, cells) {
  const result = [...row];
  for (const [i, column] of columns.entries()) {
    result[column] = cells[i] ?? "";
  }
  return Array.from(result, (cell) => cell ?? "");
}
