// A table that is edited cell by cell, or pasted into. It shows one page of rows at a time.

import { fill, formatNumber, optionsOf, tag } from "../../../reports/assets/dom.js";
import { errorMessage, plainButton } from "../core/feedback.js";
import { matchingRows } from "../core/rows.js";
import { newId } from "./context.js";
import { cellsIn, pasted, placement, withCells } from "./pasting.js";

const PAGE_ROWS = 25;
const HELP =
  "Paste cells from a spreadsheet, with or without their headings. Arrow keys go up and down.";

/** A grid to put in the page as its `element`. */
export class Grid {
  #columns;
  #rows;
  #before = null; // the rows before the last paste or removal
  #found = [];
  #first = 0;
  #faults = [];
  #onChange;
  #table = tag("table.grid");
  #messages = tag("div");
  #pager = tag("span.row");
  #adder = tag("span.row");
  #search = tag("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search the rows",
  });

  /**
   * @param {object} described One of a form's `tables`.
   * @param {object} options `rows` replace its own. `onChange` gets them all after each change.
   *   `pick` is as a form's `Context` has it.
   */
  constructor(described, { label, rows = described.rows, onChange, pick }) {
    this.#columns = described.columns.map((column) => ({ ...column }));
    this.#rows = rows;
    this.#onChange = onChange;
    this.#search.addEventListener("input", () => this.#findAndDraw(0));
    this.#table.addEventListener("keydown", (event) => this.#onKey(event));
    const buttons = [
      plainButton("Add a row", () => this.#append([[]])),
      pick && described.picks && plainButton("Add from the map", () => this.#pick(described, pick)),
      this.#adder,
    ];
    this.element = tag(
      "div.gridded",
      { role: "group", "aria-label": label },
      tag("div.row.finder", {}, this.#search, this.#pager),
      tag("div.scroll", {}, this.#table),
      this.#messages,
      tag("div.row", {}, buttons),
      tag("p.help", {}, HELP),
    );
    this.#findAndDraw(0);
  }

  /** Mark the rows that some faults are of. A new first fault is brought into view. */
  showFaults(faults) {
    const isNew = JSON.stringify(faults) !== JSON.stringify(this.#faults);
    this.#faults = faults;
    if (!isNew) {
      return;
    }
    if (faults.length > 0 && !this.#table.contains(document.activeElement)) {
      this.#search.value = "";
      this.#findAndDraw(faults[0].row);
    } else {
      this.#markFaults();
    }
  }

  // `wanted` is the position among the rows found of one that is to be in view.
  #findAndDraw(wanted) {
    this.#found = matchingRows(this.#rows, this.#search.value);
    for (const [i, column] of this.#columns.entries()) {
      column.shown ||= this.#rows.some((row) => row[i]);
    }
    this.#draw(wanted);
  }

  #draw(wanted) {
    const position = Math.max(Math.min(wanted, this.#found.length - 1), 0);
    this.#first = position - (position % PAGE_ROWS);
    const shown = [...this.#columns.keys()].filter((i) => this.#columns[i].shown);
    const headings = shown.map((i) => tag("th", { scope: "col" }, this.#columns[i].heading));
    const last = tag("th", { scope: "col" }, tag("span.unseen", {}, "Remove"));
    // An empty table has one blank row, to type or paste in.
    const page = this.#rows.length > 0 ? this.#found.slice(this.#first) : [0];
    const rows = page.slice(0, PAGE_ROWS).map((row) => this.#row(row, shown));
    fill(this.#table, tag("thead", {}, tag("tr", {}, headings, last)), tag("tbody", {}, rows));
    this.#drawPager();
    this.#drawAdder();
    this.#markFaults();
  }

  #row(row, columns) {
    const cell = (column) => {
      const input = tag("input", {
        value: this.#rows[row]?.[column] ?? "",
        "aria-label": `${this.#columns[column].heading}, row ${row + 1}`,
        "data-column": column,
        oninput: () => this.#type(row, column, input.value),
        onpaste: (event) => this.#onPaste(event, row, column),
      });
      return tag("td", {}, input);
    };
    const remove = plainButton("Remove", () => this.#remove(row), "button.link");
    remove.setAttribute("aria-label", `Remove row ${row + 1}`);
    return tag("tr", { "data-row": row }, columns.map(cell), tag("td", {}, remove));
  }

  #drawPager() {
    const count = this.#found.length;
    const turn = (label, to) => {
      const onclick = () => {
        this.#draw(to);
        this.#focus(this.#found[this.#first]);
      };
      return to >= 0 && to < count && plainButton(label, onclick);
    };
    const last = Math.min(this.#first + PAGE_ROWS, count);
    const range = count > PAGE_ROWS ? `${this.#first + 1} to ${last} of ` : "";
    const status = tag("span.soft.small", {}, `${range}${formatNumber(count, 0)} rows`);
    const turns = [
      turn("Previous", this.#first - PAGE_ROWS),
      turn("Next", this.#first + PAGE_ROWS),
    ];
    fill(this.#pager, status, turns);
    this.#pager.parentElement.hidden = this.#rows.length <= PAGE_ROWS && !this.#search.value;
  }

  #drawAdder() {
    const spare = [...this.#columns.entries()].filter(([, column]) => !column.shown);
    const choices = spare.map(([i, column]) => [i, column.heading]);
    const select = tag("select", { "aria-label": "A column to add" }, optionsOf(choices));
    const add = () => {
      this.#columns[select.value].shown = true;
      this.#draw(this.#first);
      this.#focus(this.#found[this.#first] ?? 0, select.value);
    };
    fill(this.#adder, spare.length > 0 && [select, plainButton("Add this column", add)]);
  }

  #markFaults() {
    this.#table.querySelectorAll("tr.faults").forEach((row) => row.remove());
    for (const input of this.#table.querySelectorAll("[aria-invalid]")) {
      input.removeAttribute("aria-invalid");
      input.removeAttribute("aria-describedby");
    }
    for (const { row, column: title, message } of this.#faults) {
      const column = this.#columns.findIndex((one) => one.title === title);
      const input = this.#input(row, column) ?? this.#input(row);
      const note = tag("span.fault", { id: newId(), role: "alert" }, message);
      input?.setAttribute("aria-invalid", "true");
      input?.setAttribute("aria-describedby", note.id);
      const cell = tag("td", { colspan: this.#table.rows[0].cells.length }, note);
      input?.closest("tr").after(tag("tr.faults", {}, cell));
    }
  }

  #input(row, column) {
    const cell = column === undefined ? "input" : `[data-column="${column}"]`;
    return this.#table.querySelector(`[data-row="${row}"] ${cell}`);
  }

  #focus(row, column) {
    this.#input(row, column)?.focus();
  }

  #change(rows) {
    this.#rows = rows;
    this.#onChange(rows);
  }

  #type(row, column, text) {
    if (this.#rows.length === 0) {
      this.#found = [0];
    }
    fill(this.#messages); // an undo would now lose this
    this.#change(pasted(this.#rows, [row], { rows: [[text]], columns: [column] }));
  }

  #append(rows) {
    this.#change([...this.#rows, ...rows]);
    this.#search.value = "";
    this.#findAndDraw(Infinity);
    this.#focus(this.#rows.length - 1);
  }

  async #pick({ picks: [name, kind] }, pick) {
    const column = this.#columns.findIndex((one) => one.name === name);
    const listed = new Set(this.#rows.map((row) => row[column]));
    const ids = ((await pick(kind, [], true)) ?? []).filter((id) => !listed.has(id));
    if (ids.length > 0) {
      this.#append(ids.map((id) => withCells([], [column], [id])));
    }
  }

  #remove(row) {
    const position = this.#found.indexOf(row);
    const rest = this.#rows.filter((_, i) => i !== row);
    this.#changeWithUndo(rest, `Row ${row + 1} was removed.`);
    this.#focus(this.#found[Math.min(position, this.#found.length - 1)] ?? 0);
  }

  #changeWithUndo(rows, told) {
    this.#before = this.#rows;
    this.#faults = [];
    this.#change(rows);
    this.#findAndDraw(this.#first);
    const undo = () => {
      this.#change(this.#before);
      this.#findAndDraw(this.#first);
      fill(this.#messages);
      this.#focus(this.#found[this.#first] ?? 0);
    };
    const button = plainButton("Undo", undo, "button.link");
    fill(this.#messages, tag("p.message.note", { role: "status" }, `${told} `, button));
  }

  #onPaste(event, row, column) {
    const cells = cellsIn(event.clipboardData.getData("text/plain"));
    if (cells.flat().length === 1) {
      return; // the browser puts one cell's text where the cursor is
    }
    event.preventDefault();
    try {
      const placed = placement(cells, this.#columns, column);
      const targets = this.#found.slice(Math.max(this.#found.indexOf(row), 0));
      const leftCount = targets.length - placed.rows.length;
      const left = leftCount > 0 ? `, and the ${leftCount} below them stay` : "";
      const told = `${formatNumber(placed.rows.length, 0)} rows were pasted${left}.`;
      this.#changeWithUndo(pasted(this.#rows, targets, placed), told);
      this.#focus(row, column);
    } catch (error) {
      fill(this.#messages, errorMessage(error));
    }
  }

  #onKey(event) {
    const step = { ArrowDown: 1, Enter: 1, ArrowUp: -1 }[event.key];
    const { column } = event.target.dataset;
    if (!step || column === undefined) {
      return;
    }
    event.preventDefault();
    const next = this.#found.indexOf(Number(event.target.closest("tr").dataset.row)) + step;
    if (next >= 0 && next < this.#found.length) {
      if (!this.#input(this.#found[next])) {
        this.#draw(next);
      }
      this.#focus(this.#found[next], column);
    }
  }
}
