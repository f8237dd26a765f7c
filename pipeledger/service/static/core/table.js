// Tables to read, and the usual kinds of column.

import { capitalised, card, fill, formatNumber, tag } from "../../../reports/assets/dom.js";
import { actionName } from "../../../reports/assets/terms.js";
import { convertTo, labelWithUnit } from "../../../reports/assets/units.js";
import { matchingRows, sortedBy } from "./rows.js";

// A long table grows on request, to keep the page quick.
const FIRST_ROWS = 100;
const FURTHER_ROWS = 400;
const MOST_ROWS_WITH_NO_SEARCH = 15;

/**
 * @typedef {object} Column
 * @property {string} heading
 * @property {function(object): *} value Gives the content of a row's cell.
 * @property {string} [key] The field by which a click on the heading sorts the rows.
 * @property {boolean} [numeric] Aligns the column to the right.
 */

/** A column that shows one field of each row as it is. */
export const textColumn = (heading, key) => ({ heading, key, value: (row) => row[key] });

/** A column that shows one field of each row as `formatNumber` writes it. */
export const numberColumn = (heading, key, decimals) => ({
  heading,
  key,
  value: (row) => formatNumber(row[key], decimals),
  numeric: true,
});

/** A `numberColumn` of metric values, which shows them in a unit that its heading names. */
export const unitColumn = (heading, key, unit, decimals) => ({
  heading: labelWithUnit(heading, unit),
  key,
  value: (row) => formatNumber(convertTo(row[key], unit), decimals),
  numeric: true,
});

/** A card that is shut until its title is clicked. */
export const foldedCard = (title, ...content) =>
  tag("details.card", {}, tag("summary", {}, title), content);

/** The column that names each row's action. */
export const ACTION_COLUMN = Object.freeze({
  heading: "Action",
  key: "action",
  value: (row) => actionName(row.action),
});

/**
 * A table that scrolls, or a sentence if there are no rows. A long one can be searched and sorted.
 * @param {Array} rows
 * @param {Column[]} columns
 * @param {string} [textIfEmpty]
 * @param {{search: ?string, onSearch: ?function(string)}} [options]
 */
export function table(rows, columns, textIfEmpty = "Nothing to show.", options = {}) {
  if (rows.length === 0) {
    return tag("p.soft", {}, textIfEmpty);
  }
  return new Table(rows, columns, options).element;
}

/** The card of a table whose cells the server has put in words. */
export function tableCard({ title, headings, rows }) {
  const column = ({ text, numeric }, i) => ({
    heading: capitalised(text),
    key: i,
    numeric,
    value: (row) => row.shown[i],
  });
  const sortable = (text, i) =>
    headings[i].numeric && text ? Number(text.replaceAll(",", "")) : text;
  const records = rows.map((shown) => ({ ...shown.map(sortable), shown }));
  return card(title, table(records, headings.map(column)));
}

class Table {
  #rows;
  #columns;
  #found = [];
  #body = tag("tbody");
  #count = tag("span.soft.small", { role: "status" });
  #more = tag("button.link", { onclick: () => this.#addRows(FURTHER_ROWS) });
  #search;

  constructor(rows, columns, { search = "", onSearch }) {
    this.#rows = rows;
    this.#columns = columns;
    const isLong = rows.length > MOST_ROWS_WITH_NO_SEARCH;
    const oninput = () => {
      this.#show();
      onSearch?.(this.#search.value);
    };
    const box = { type: "search", placeholder: "Search", "aria-label": "Search the table" };
    this.#search = tag("input", { ...box, value: isLong ? search : "", oninput });
    const headings = columns.map((column) => this.#heading(column, isLong));
    const grid = tag("table", {}, tag("thead", {}, tag("tr", {}, headings)), this.#body);
    this.element = tag(
      "div",
      {},
      isLong && tag("div.row.finder", {}, this.#search, this.#count),
      tag("div.scroll", { tabindex: 0, role: "group", "aria-label": "Table" }, grid, this.#more),
    );
    this.#show();
  }

  #heading({ heading, key, numeric }, isSortable) {
    const name = heading.trim() ? heading : tag("span.unseen", {}, "Row");
    const cell = tag(numeric ? "th.number" : "th", { scope: "col" });
    const onclick = () => {
      const isDescending = cell.getAttribute("aria-sort") === "ascending";
      [...cell.parentElement.children].forEach((other) => other.removeAttribute("aria-sort"));
      cell.setAttribute("aria-sort", isDescending ? "descending" : "ascending");
      this.#rows = sortedBy(this.#rows, key, isDescending);
      this.#show();
    };
    return fill(cell, isSortable && key != null ? tag("button", { onclick }, name) : name);
  }

  #show() {
    this.#found = matchingRows(this.#rows, this.#search.value);
    const [found, all] = [this.#found, this.#rows].map(({ length }) => formatNumber(length, 0));
    this.#count.textContent = found === all ? `${all} rows` : `${found} of ${all} rows`;
    fill(this.#body);
    this.#addRows(FIRST_ROWS);
  }

  #addRows(count) {
    const first = this.#body.children.length;
    for (const position of this.#found.slice(first, first + count)) {
      const cells = this.#columns.map((column) =>
        tag(column.numeric ? "td.number" : "td", {}, column.value(this.#rows[position])),
      );
      this.#body.append(tag("tr", {}, cells));
    }
    const leftCount = this.#found.length - this.#body.children.length;
    this.#more.textContent = `Show more (${formatNumber(leftCount, 0)} left)`;
    this.#more.hidden = leftCount === 0;
  }
}
