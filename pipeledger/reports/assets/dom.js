// Building elements and formatting numbers. Users' text only ever becomes text nodes.

const WHOLE_NUMBERS_FROM = 1000;

/**
 * Build an element, such as `tag("p.soft.small", { role: "status" }, "Loading…")`.
 * @param {string} selector The element's name, followed by any classes after dots.
 * @param {object} attributes One named like `onclick` adds a listener. `true` sets an attribute
 *   with no value, and `false`, null or undefined leaves it out.
 * @param {...*} children As `fill` takes them.
 */
export function tag(selector, attributes = {}, ...children) {
  const [name, ...classes] = selector.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) {
      element.addEventListener(key.slice("on".length), value);
    } else if (isPresent(value)) {
      element.setAttribute(key, value === true ? "" : value);
    }
  }
  return fill(element, ...children);
}

/**
 * Replace an element's children, and return the element. Arrays are flattened. `false`, null and
 * undefined are skipped, so that `condition && child` is a child that may be absent.
 */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity).filter(isPresent)) {
    element.append(child);
  }
  return element;
}

function isPresent(value) {
  return value != null && value !== false;
}

/** A section of the page under a heading. */
export const card = (title, ...children) => tag("section.card", {}, tag("h2", {}, title), children);

/**
 * The options of a drop-down list.
 * @param {Array} choices Each is `[value, text]`, or one string that is both.
 * @param {string} [chosen] The value to select. By default, the first.
 */
export const optionsOf = (choices, chosen) =>
  choices.map((choice) => {
    const [value, text] = Array.isArray(choice) ? choice : [choice, choice];
    return tag("option", { value, selected: value === chosen }, text);
  });

/** A labelled drop-down list of `optionsOf`, which calls `onChange` with each new value. */
export function labelledSelect(label, choices, onChange, chosen) {
  const onchange = (event) => onChange(event.target.value);
  const select = tag("select", { onchange }, optionsOf(choices, chosen));
  return tag("label", {}, `${label} `, select);
}

/**
 * A number with commas between its thousands, or "" if it is missing. By default it has two
 * decimals, unless it is large or zero.
 */
export function formatNumber(value, decimals = usualDecimals(value)) {
  if (value == null) {
    return "";
  }
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en-US", digits);
}

function usualDecimals(value) {
  return value === 0 || Math.abs(value) >= WHOLE_NUMBERS_FROM ? 0 : 2;
}

/** Such as "12,500 EUR". A study need not name its currency. */
export const formatMoney = (amount, currency) => `${formatNumber(amount)} ${currency || ""}`.trim();

/** Text with a capital as its first letter. */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The distinct values of an array, in the order in which they first occur. */
export const distinct = (values) => [...new Set(values)];
