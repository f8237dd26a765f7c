import assert from "node:assert/strict";
import { test } from "node:test";

import { matchingRows, sortedBy } from "../../pipeledger/service/static/core/rows.js";
import { cellsIn, pasted, placement } from "../../pipeledger/service/static/form/pasting.js";

const COLUMNS = [
  { title: "name", heading: "Name", shown: true },
  { title: "sdr", heading: "SDR", shown: false },
  { title: "diameter_mm", heading: "Diameter (in)", shown: true, converted: true },
];

test("cells are read as a spreadsheet copies them", () => {
  assert.deepEqual(cellsIn('8" pipe\t\t"two\nlines ""x"""\r\n"a" b\t1,5\t\r\n'), [
    ['8" pipe', "", 'two\nlines "x"'],
    ['"a" b', "1,5", ""],
  ]);
  assert.deepEqual(cellsIn("one\n"), [["one"]]);
});

test("cells go into the columns that are shown, and beyond the last row", () => {
  const placed = placement(cellsIn("A\t6\nB\t8"), COLUMNS, 0);
  assert.deepEqual(pasted([["x"], ["y", "11", "4"]], [1], placed), [
    ["x"],
    ["A", "11", "6"],
    ["B", "", "8"],
  ]);
});

test("a header says where its cells go", () => {
  assert.deepEqual(placement(cellsIn("sdr\tNAME\n17\tA"), COLUMNS, 2).columns, [1, 0]);
});

test("a paste that would lose a column or its unit is refused", () => {
  assert.throws(() => placement(cellsIn("6\t7"), COLUMNS, 2), /1 fit from here/);
  assert.throws(() => placement(cellsIn("Name\tColour\nA\tred"), COLUMNS, 0), /“Colour”/);
  assert.throws(() => placement(cellsIn("diameter_mm\n150"), COLUMNS, 2), /“diameter_mm”/);
});

test("rows are found by every word, and sorted as people count", () => {
  const rows = [{ id: "P10", street: "High St" }, { id: null }, { id: "P2", street: "Mill St" }];
  assert.deepEqual(matchingRows(rows, " st  p1"), [0]);
  const ids = (isDescending) => sortedBy(rows, "id", isDescending).map((row) => row.id);
  assert.deepEqual(ids(false), ["P2", "P10", null]);
  assert.deepEqual(ids(true), ["P10", "P2", null]);
});
