// Projects against years, under each year's spending and budget. Several runs share one axis.

import { fill, formatMoney, formatNumber, tag } from "./dom.js";
import { Colour } from "./plot.js";

const RUN_COLOURS = Object.freeze(Object.values(Colour));
const PERCENT = 100;
const HALF_A_YEAR = 0.5;
const USUAL_ROWS = 12;
const LONGEST_NAME = 14; // characters
const MOST_TICKS = 11;
const TICKS_TO_ONE_IF_NARROW = 2;
const TICK_SPACINGS = Object.freeze({ yearly: 1, alternate: 2, fifth: 5, tenth: 10 });
const MARK_PX = Object.freeze({ least: 8, most: 18, mostIfShared: 13, lane: 7 });
const BARS_SHARE_OF_YEAR = 0.8;
const LEAST_DRAG_PX = 5;

/** A timeline to put in the page as its `element`. */
export class Timeline {
  #data;
  #onEdit;
  #favoursFirst;

  /**
   * @param {object} data A run's or a comparison's `timeline`.
   * @param {object} [options]
   * @param {number} [options.mostRows] The cheaper rows beyond that are summed in the last.
   * @param {boolean} [options.favoursFirst] The first run's rows are kept before any others.
   * @param {function(object, number, string)} [options.onEdit] Gets a mark that was clicked or
   *   dragged, the year at which it was left, and its run's name.
   */
  constructor(data, { mostRows = USUAL_ROWS, favoursFirst = false, onEdit = null } = {}) {
    this.#data = data;
    this.#onEdit = onEdit;
    this.#favoursFirst = favoursFirst;
    this.yearCount = data.last_year - data.first_year + 1;
    this.element = tag("div.timeline");
    this.element.style.setProperty("--years", this.yearCount);
    this.element.classList.toggle("shared", data.runs.length > 1);
    this.#draw(mostRows);
  }

  #draw(mostRows) {
    const all = this.#data.rows;
    const rows = withRestSummed(all, mostRows, this.#favoursFirst);
    const costs = rows.flatMap((row) => row.marks.map((mark) => mark.cost));
    this.dearest = costs.reduce((most, cost) => Math.max(most, cost), 1);
    const onclick = () => this.#draw(Infinity);
    const showAll = tag("button.link.controls", { onclick }, `Show all ${all.length}`);
    fill(
      this.element,
      this.#spendingLane(),
      this.#axis(),
      rows.map((row) => this.#lane(row)),
      all.length === 0 && tag("p.soft", {}, "There are no works."),
      tag("div.legend", {}, this.#legend(), rows.length < all.length && showAll),
    );
  }

  // Where the middle of a year is, as a share of the axis.
  #shareAt(year) {
    return (year - this.#data.first_year + HALF_A_YEAR) / this.yearCount;
  }

  #between(element, fromYear, toYear) {
    element.style.left = `${PERCENT * this.#shareAt(fromYear)}%`;
    element.style.width = `${(PERCENT * (toYear - fromYear)) / this.yearCount}%`;
    return element;
  }

  #axis() {
    const { first_year: first } = this.#data;
    const spacing = Object.values(TICK_SPACINGS).find(
      (years) => this.yearCount / years <= MOST_TICKS,
    );
    const years = Array.from({ length: this.yearCount }, (_, i) => first + i);
    const ticks = years
      .filter((year) => (year - first) % (spacing ?? TICK_SPACINGS.tenth) === 0)
      .map((year, i) => {
        const tick = tag(i % TICKS_TO_ONE_IF_NARROW ? "span.tick.minor" : "span.tick", {}, year);
        return this.#between(tick, year, year);
      });
    return tag("div.lane.axis", {}, tag("span"), tag("div.track", {}, ticks), tag("span"));
  }

  #spendingLane() {
    const { runs } = this.#data;
    const amounts = runs.flatMap((run) => run.years.flatMap((one) => [one.spending, one.budget]));
    const most = Math.max(...amounts);
    const parts = runs.flatMap((run, i) => run.years.map((one) => this.#year(one, i, most || 1)));
    return tag(
      "div.lane.spending",
      {},
      tag("span", {}, "Spending on works"),
      tag("div.track", {}, parts),
      tag("span.note", {}, most > 0 && `up to ${formatMoney(most, runs[0].currency)} a year`),
    );
  }

  // A run's bar in one year, its budget, and a sign if a limit is missed.
  #year({ year, spending, budget, fails }, position, most) {
    const { runs } = this.#data;
    const width = BARS_SHARE_OF_YEAR / runs.length;
    const start = year - BARS_SHARE_OF_YEAR / 2 + position * width;
    const title = `${runs[position].run}, ${year}: ${formatNumber(spending)}`;
    const bar = this.#between(tag("i.bar", { title }), start, start + width);
    bar.style.height = `${(PERCENT * spending) / most}%`;
    const parts = [bar];
    if (budget != null) {
      const line = this.#between(tag("i.budget"), year - HALF_A_YEAR, year + HALF_A_YEAR);
      line.style.bottom = `${(PERCENT * budget) / most}%`;
      parts.push(line);
    }
    if (fails) {
      const middle = start + width / 2;
      parts.push(this.#between(tag("span.missed", {}, "×"), middle, middle));
    }
    return parts.map((part) => inColourOf(part, position));
  }

  #lane(row) {
    const { runs } = this.#data;
    const label = row.label ?? nameOf(row);
    const parts = row.marks.map((mark) => [this.#range(mark), this.#mark(mark, row)]);
    const years = firstYearsOf(row, runs).filter((year) => year != null);
    if (!row.label && new Set(years).size > 1) {
      parts.unshift(this.#between(tag("i.move"), Math.min(...years), Math.max(...years)));
    }
    const note = runs.length > 1 && !row.label ? moveInWords(row, runs) : costInWords(row, runs);
    return tag(
      "div.lane",
      {},
      tag("span", { title: row.assets?.join(", ") }, label),
      tag("div.track", {}, parts),
      tag("span.note", { title: note }, note),
    );
  }

  #range({ ordered, run, trigger }) {
    if (!ordered) {
      return null;
    }
    const [earliest, latest] = ordered;
    const range = tag("i.range", { title: trigger });
    this.#between(range, earliest - HALF_A_YEAR, latest + HALF_A_YEAR);
    return this.#inLaneOf(range, run);
  }

  #inLaneOf(element, position) {
    const offset = position - (this.#data.runs.length - 1) / 2;
    element.style.top = `calc(50% + ${offset * MARK_PX.lane}px)`;
    this.element.style.setProperty("--lanes", this.#data.runs.length);
    return inColourOf(element, position);
  }

  #mark(mark, row) {
    const { runs } = this.#data;
    const run = runs[mark.run];
    const what = `${run.run}, ${mark.year}: ${mark.text}, ${formatMoney(mark.cost, run.currency)}`;
    const title = [what, mark.trigger].filter(Boolean).join(". ");
    const isEditable = this.#onEdit && !row.label && !mark.past;
    const element = tag(isEditable ? "button.work" : "i.work", {
      title,
      "aria-label": title,
      role: !isEditable && "img",
    });
    element.classList.toggle("waiting", mark.built === false);
    const most = runs.length > 1 ? MARK_PX.mostIfShared : MARK_PX.most;
    const size = MARK_PX.least + (most - MARK_PX.least) * Math.sqrt(mark.cost / this.dearest);
    element.style.setProperty("--size", `${size}px`);
    element.style.left = `${PERCENT * this.#shareAt(mark.year)}%`;
    if (isEditable) {
      this.#makeEditable(element, mark);
    }
    return this.#inLaneOf(element, mark.run);
  }

  // A drag ends in a click too, so a mouse and a keyboard take one way.
  #makeEditable(element, mark) {
    let grabbedAt = null;
    let { year } = mark;
    const moveTo = (other) => {
      year = other;
      element.style.left = `${PERCENT * this.#shareAt(year)}%`;
    };
    element.addEventListener("pointerdown", (event) => {
      grabbedAt = event.clientX;
      element.setPointerCapture(event.pointerId);
    });
    element.addEventListener("pointermove", (event) => {
      const isDragged = event.buttons && Math.abs(event.clientX - grabbedAt) >= LEAST_DRAG_PX;
      if (grabbedAt !== null && isDragged) {
        moveTo(this.#yearUnder(event, element.parentElement));
      }
    });
    element.addEventListener("click", () => {
      const asked = year;
      grabbedAt = null;
      moveTo(mark.year);
      this.#onEdit(mark, asked, this.#data.runs[mark.run].run);
    });
  }

  #yearUnder(event, track) {
    const { left, width } = track.getBoundingClientRect();
    const index = Math.floor(((event.clientX - left) / width) * this.yearCount);
    return this.#data.first_year + Math.min(Math.max(index, 0), this.yearCount - 1);
  }

  #legend() {
    const { runs, rows } = this.#data;
    const years = runs.flatMap((run) => run.years);
    const marks = rows.flatMap((row) => row.marks);
    const entry = (kind, text, position = 0) =>
      tag("span", {}, inColourOf(tag(`i.${kind}`), position), text);
    return [
      runs.length > 1 && runs.map((run, i) => entry("bar", run.run, i)),
      years.some((year) => year.budget != null) && entry("budget", "budget"),
      years.some((year) => year.fails) && tag("span", {}, tag("b", {}, "× "), "a limit is missed"),
      marks.some((mark) => mark.ordered) && entry("range", "when its trigger is likely to fire"),
      marks.some((mark) => !mark.built) && tag("span", {}, "○ not needed in the study's future"),
      this.#onEdit && tag("span.soft", {}, "Drag a work to another year, or click it."),
    ];
  }
}

function inColourOf(element, position) {
  element.style.setProperty("--run", RUN_COLOURS[position % RUN_COLOURS.length]);
  return element;
}

// The dearest rows in their order, and then one with the sum of the others in each year.
function withRestSummed(rows, mostRows, favoursFirst) {
  if (rows.length <= mostRows) {
    return rows;
  }
  const favour = (row) => Number(favoursFirst && row.marks[0].run === 0);
  const ranked = [...rows].sort(
    (one, other) => favour(other) - favour(one) || other.cost - one.cost,
  );
  const rest = new Set(ranked.slice(mostRows - 1));
  const sums = new Map();
  for (const { run, year, cost } of [...rest].flatMap((row) => row.marks)) {
    const sum = sums.get(`${run} ${year}`) ?? { run, year, cost: 0, text: "other projects" };
    sums.set(`${run} ${year}`, { ...sum, cost: sum.cost + cost });
  }
  const summed = { label: `${formatNumber(rest.size, 0)} others`, marks: [...sums.values()] };
  return [...rows.filter((row) => !rest.has(row)), summed];
}

// Its street, or as many of its assets as there is room for.
function nameOf({ assets, street }) {
  const firstTwo = assets.slice(0, 2);
  const named = firstTwo.join(", ").length > LONGEST_NAME ? assets.slice(0, 1) : firstTwo;
  const othersCount = assets.length - named.length;
  return street ?? named.join(", ") + (othersCount > 0 ? ` +${othersCount}` : "");
}

function firstYearsOf(row, runs) {
  return runs.map((_, position) => row.marks.find((mark) => mark.run === position)?.year);
}

function costInWords(row, runs) {
  const cost = row.marks.reduce((sum, mark) => sum + mark.cost, 0);
  return runs.length > 1 ? "" : formatNumber(cost);
}

// Against the first run, such as "3 years sooner" or "only in boom".
function moveInWords(row, runs) {
  const years = firstYearsOf(row, runs);
  const having = runs.filter((_, position) => years[position] != null);
  if (having.length < runs.length) {
    const lacking = runs.filter((run) => !having.includes(run));
    return having.length === 1 ? `only in ${having[0].run}` : `not in ${lacking[0].run}`;
  }
  const shifts = years.map((year) => year - years[0]);
  const moves = [
    shiftInWords(-Math.min(...shifts), "sooner"),
    shiftInWords(Math.max(...shifts), "later"),
  ];
  return moves.filter(Boolean).join(", ") || "same year";
}

function shiftInWords(years, direction) {
  return years > 0 && `${years} ${years === 1 ? "year" : "years"} ${direction}`;
}
