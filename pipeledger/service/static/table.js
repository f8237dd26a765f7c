// Tables, and the usual kinds of column.
"use strict";

(() => {
  const { tag } = PL;
  // A long table grows on request, to keep the page quick.
  const FIRST_ROWS = 200;
  const FURTHER_ROWS = 1000;

  /**
   * @typedef {object} Column
   * @property {string} heading
   * @property {function(object): *} value Gives the content of a row's cell.
   * @property {boolean} [numeric] Aligns the column to the right.
   */

  /** A column that shows one field of each row as it is. */
  PL.textColumn = (heading, key) => ({ heading, value: (row) => row[key] });

  /** A column that shows one field of each row as `PL.number` writes it. */
  PL.numberColumn = (heading, key, decimals) => ({
    heading,
    value: (row) => PL.number(row[key], decimals),
    numeric: true,
  });

  /** A `numberColumn` of metric values, which shows them in a unit that its heading names. */
  PL.unitColumn = (heading, key, unit, decimals) => ({
    heading: PL.units.label(heading, unit),
    value: (row) => PL.number(PL.units.convert(row[key], unit), decimals),
    numeric: true,
  });

  /** A card that is shut until its title is clicked. */
  PL.foldedCard = (title, ...content) =>
    tag("details.card", {}, tag("summary", {}, title), content);

  /** The column that names each row's action. */
  PL.ACTION_COLUMN = Object.freeze({
    heading: "Action",
    value: (row) => PL.actionName(row.action),
  });

  /**
   * A table that scrolls, or a sentence if there are no rows.
   * @param {Array} rows
   * @param {Column[]} columns
   */
  PL.table = (rows, columns, textIfEmpty = "Nothing to show.") => {
    if (rows.length === 0) {
      return tag("p.soft", {}, textIfEmpty);
    }
    const body = tag("tbody");
    const moreButton = tag("button.link", { onclick: () => addRows(FURTHER_ROWS) });

    function addRows(count) {
      const first = body.children.length;
      const added = rows.slice(first, first + count);
      body.append(...added.map((row) => bodyRow(row, columns)));
      const leftCount = rows.length - body.children.length;
      moreButton.textContent = `Show more (${PL.number(leftCount, 0)} left)`;
      moreButton.hidden = leftCount === 0;
    }

    addRows(FIRST_ROWS);
    const head = tag("thead", {}, tag("tr", {}, columns.map(headingCell)));
    return tag("div.scroll", { tabindex: 0 }, tag("table", {}, head, body), moreButton);
  };

  function headingCell(column) {
    return tag(column.numeric ? "th.number" : "th", { scope: "col" }, column.heading);
  }

  function bodyRow(row, columns) {
    const cells = columns.map((column) =>
      tag(column.numeric ? "td.number" : "td", {}, column.value(row)),
    );
    return tag("tr", {}, cells);
  }
})();
