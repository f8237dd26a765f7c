// The fields that hold other fields, and the choice of how to build any field.

import { capitalised, fill, tag } from "../../../reports/assets/dom.js";
import { plainButton } from "../core/feedback.js";
import { choiceField, choicesField, helpOf, lineField } from "./fields.js";
import { entrySlot, isBlank, pairSlots, partSlot } from "./slots.js";

const BUILDERS = Object.freeze({
  number: lineField,
  text: lineField,
  list: lineField,
  choice: choiceField,
  choices: choicesField,
  file: (field, slot, context) => context.file(field, slot, context),
  group: groupField,
  map: mapField,
  entries: entriesField,
  either: eitherField,
});

/** The element of any field. */
export function buildField(field, slot, context) {
  return (field.build ?? BUILDERS[field.kind])(field, slot, context);
}

/** A group's fields. Those that few studies need wait behind "More", unless they are in use. */
export function buildParts(parts, slot, context) {
  const isUsual = (part) => context.usual?.includes(part.key);
  const isFirst = (part) => isUsual(part) || !isBlank(slot.get()?.[part.name]);
  const first = parts.some(isUsual) ? parts.filter(isFirst) : parts;
  const rest = parts.filter((part) => !first.includes(part));
  const grid = (some) => {
    const elements = some.map((part) => buildField(part, partSlot(slot, part.name), context));
    return tag("div.fields", {}, elements);
  };
  const more = rest.length > 0 && tag("details.more", {}, tag("summary", {}, "More"), grid(rest));
  return context.faults.add(slot, tag("div.wide", {}, grid(first), more));
}

function holder(field, slot, context, ...content) {
  const help = helpOf(field, context);
  const legend = tag("legend", {}, field.label);
  const element = tag("fieldset.holder.wide", {}, legend, help && tag("p.help", {}, help), content);
  element.dataset.key = field.key ?? field.name;
  return context.faults.add(slot, element);
}

// A group that a study may leave out has a box to tick. What was typed waits while it is off.
function groupField(field, slot, context) {
  if (!field.optional) {
    return buildParts(field.parts, slot, context);
  }
  const inside = tag("div");
  let setAside = {};
  const draw = () => fill(inside, slot.get() && buildParts(field.parts, slot, context));
  const onchange = ({ target }) => {
    setAside = slot.get() ?? setAside;
    slot.set(target.checked ? setAside : undefined);
    draw();
  };
  const box = tag("input", { type: "checkbox", checked: Boolean(slot.get()), onchange });
  const label = tag("label", {}, box, ` ${field.label}`);
  const help = tag("p.help", {}, `If not: ${context.blank ?? field.blank ?? "none"}.`);
  draw();
  return holder({ ...field, label, blank: "" }, slot, { ...context, blank: null }, help, inside);
}

/**
 * A list to which rows can be added, and from which they can be removed.
 * @param {function(number, Element): Element} rowAt Builds a row, with its button to remove it.
 * @param {function(): *} added Gives the rows to add, or a promise of them.
 */
export function rowsField(field, slot, context, rowAt, added) {
  const rows = tag("div");
  const noun = field.noun ?? "entry";
  const removeButton = (position) => {
    const remove = () => {
      slot.set(slot.get().filter((_, i) => i !== position));
      draw();
      addButton.focus();
    };
    return plainButton(`Remove ${noun} ${position + 1}`, remove, "button.link.small");
  };
  const draw = () =>
    fill(
      rows,
      (slot.get() ?? []).map((_, i) => rowAt(i, removeButton(i))),
    );
  const addButton = plainButton(`Add ${/^[aeio]/.test(noun) ? "an" : "a"} ${noun}`, async () => {
    const more = await added();
    slot.set([...(slot.get() ?? []), ...more]);
    draw();
    rows.lastElementChild.querySelector("input, select").focus();
  });
  draw();
  return holder(field, slot, context, rows, addButton);
}

function entriesField(field, slot, context) {
  // An entry replaces the study's whole, and so its blanks mean what they always do.
  const within = { ...context, blank: null };
  const rowAt = (position, removeButton) => {
    const legend = tag("legend", {}, `${capitalised(field.noun)} ${position + 1}`);
    const parts = buildParts(field.inner.parts, entrySlot(slot, position), within);
    return tag("fieldset.entry", {}, legend, parts, removeButton);
  };
  const added = async () => {
    const implied = slot.get()?.length ? [] : await context.firstEntries?.(field);
    return [...(implied ?? []), {}];
  };
  return rowsField(field, slot, context, rowAt, added);
}

function mapField(field, slot, context) {
  const { inner, noun, names, choices } = field;
  const kind = choices ? "choice" : "text";
  const naming = { kind, label: capitalised(noun), names, choices, blank: choices && "needed" };
  const isOneLine = !inner.parts && !inner.inner;
  const value = isOneLine ? { ...inner, label: "Value", blank: "" } : inner;
  const rowAt = (position, removeButton) => {
    const slots = pairSlots(slot, position);
    const name = buildField(naming, slots.name, { ...context, blank: null });
    const own = buildField(value, slots.value, isOneLine ? { ...context, blank: null } : context);
    return tag(isOneLine ? "div.pairing" : "div.entry", {}, name, own, removeButton);
  };
  return rowsField(field, slot, context, rowAt, () => [["", null]]);
}

// One line, or else a range or a value for each year.
function eitherField(field, slot, context) {
  const [line, several] = field.forms;
  const element = tag("div");
  const setAside = new Map();
  const draw = () => {
    const isLine = typeof (slot.get() ?? "") === "string";
    const other = several.kind === "map" ? "Vary it by year" : "Give a range";
    const swap = () => {
      setAside.set(isLine, slot.get());
      const empty = several.kind === "map" ? [["", slot.get() ?? ""]] : {};
      slot.set(setAside.get(!isLine) ?? (isLine ? empty : ""));
      draw();
      element.querySelector("input")?.focus();
    };
    const back = line.kind === "list" ? "List the values" : "Give one value";
    const button = plainButton(isLine ? other : back, swap, "button.link.small");
    element.className = isLine ? "" : "wide";
    fill(
      element,
      isLine ? lineField(line, slot, context) : severalField(several, slot, context),
      button,
    );
  };
  draw();
  return element;
}

function severalField(field, slot, context) {
  if (!field.parts) {
    return mapField(field, slot, context);
  }
  return holder(field, slot, context, buildParts(field.parts, slot, { ...context, blank: null }));
}
