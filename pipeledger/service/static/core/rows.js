// Searching and sorting a table's rows.

/** The positions of the rows that have every word of a search, in any cell and in any case. */
export function matchingRows(rows, search) {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) {
    return [...rows.keys()];
  }
  const has = (row) => {
    const text = Object.values(row).join("\n").toLowerCase();
    return words.every((word) => text.includes(word));
  };
  return [...rows.keys()].filter((position) => has(rows[position]));
}

const NATURAL_ORDER = new Intl.Collator("en", { numeric: true });

/** Rows in order of one of their fields, so that P2 is before P10. Those that lack it come last. */
export function sortedBy(rows, key, isDescending) {
  const compare = (one, other) =>
    typeof one === "number" ? one - other : NATURAL_ORDER.compare(one, other);
  const sign = isDescending ? -1 : 1;
  const having = rows.filter((row) => row[key] != null);
  having.sort((one, other) => sign * compare(one[key], other[key]));
  return having.concat(rows.filter((row) => row[key] == null));
}
