// Building elements and formatting numbers. Users' text only ever becomes text nodes.
"use strict";
const PL = {};

PL.h = (tag, attributes = {}, ...children) => {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  return PL.fill(element, ...children);
};

PL.fill = (element, ...children) => {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) if (child != null && child !== false) element.append(child);
  return element;
};

PL.number = (value, decimals = Math.abs(value) >= 1000 || value === 0 ? 0 : 2) =>
  value == null ? "" : value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

PL.money = (value, currency) => `${PL.number(value)} ${currency || ""}`.trim();

PL.select = (label, options, onchange, chosen) => {
  const choices = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  const select = PL.h(
    "select",
    { onchange: () => onchange(select.value) },
    choices.map(([value, text]) => PL.h("option", { value, selected: value === chosen }, text)),
  );
  return PL.h("label", {}, `${label} `, select);
};

// Columns are [heading, value of a row, is it a number]. Long tables grow on request, to keep the page quick.
PL.table = (rows, columns, empty = "Nothing to show.") => {
  const { h } = PL;
  if (!rows.length) return h("p.soft", {}, empty);
  const page = 200;
  const cell = (tag, numeric, content) => h(numeric ? `${tag}.number` : tag, tag === "th" ? { scope: "col" } : {}, content);
  const body = h("tbody");
  const more = h("button.link", { onclick: () => grow() });
  const grow = () => {
    const next = rows.slice(body.children.length, body.children.length + page * (body.children.length ? 5 : 1));
    body.append(...next.map((row) => h("tr", {}, columns.map(([, value, numeric]) => cell("td", numeric, value(row))))));
    more.textContent = `Show more (${PL.number(rows.length - body.children.length, 0)} left)`;
    more.hidden = body.children.length === rows.length;
  };
  grow();
  const head = h("thead", {}, h("tr", {}, columns.map(([heading, , numeric]) => cell("th", numeric, heading))));
  return h("div.scroll", { tabindex: 0 }, h("table", {}, head, body), more);
};

PL.card = (title, ...children) => PL.h("section.card", {}, PL.h("h2", {}, title), children);
