// A form of changes to a study, as a scenario or a branch makes. It shows only what changes.

import { distinct, fill, optionsOf, tag } from "../../../reports/assets/dom.js";
import { plainButton } from "../core/feedback.js";
import { buildField } from "./holders.js";
import { partSlot, rootSlot, without } from "./slots.js";

/** Each field that can be changed by itself, with the `names` that lead to it and its `group`. */
export function changeable(fields, names = [], group = "The rest") {
  return fields.flatMap((field) => {
    const own = [...names, field.name];
    return field.kind === "group"
      ? changeable(field.parts, own, field.label)
      : [{ field, names: own, group }];
  });
}

/**
 * The fields that have a value in a slot, and a list from which to add any other.
 * @param {object} options
 * @param {object[]} options.fields Those of the study.
 * @param {string[]} options.usual Keys that are shown even if they are not changed.
 * @param {string[]} options.fixed Keys that cannot be changed.
 * @param {function(): object} options.own Gives the study's own values, from which a change begins.
 */
export function changesField({ fields, usual, fixed, own }, slot, context) {
  const offered = changeable(fields).filter(({ field }) => !fixed.includes(field.key));
  const slotOf = ({ names }, root = slot) => names.reduce(partSlot, root);
  const isShown = (one) => usual.includes(one.field.key) || slotOf(one).get() !== undefined;
  const grid = tag("div.fields");
  const show = (one) => {
    const remove = () => {
      slot.set(without(slot.get(), one.names) ?? {});
      element.remove();
      drawChooser().focus();
    };
    const built = buildField(one.field, slotOf(one), context);
    const label = `Do not change “${one.field.label}”`;
    const button =
      !usual.includes(one.field.key) && plainButton(label, remove, "button.link.small");
    const element = tag(built.matches(".wide") ? "div.wide" : "div", {}, built, button);
    grid.append(element);
    return element;
  };
  const select = tag("select", { "aria-label": "Something else to change" });
  const drawChooser = () => fill(select, groupedOptions(offered.filter((one) => !isShown(one))));
  const add = () => {
    const one = offered.find(({ field }) => field.key === select.value);
    slotOf(one).set(slotOf(one, rootSlot(own())).get() ?? null);
    show(one).querySelector("input, select, button").focus();
    drawChooser();
  };
  offered.filter(isShown).forEach(show);
  const chooser = tag("div.row", {}, drawChooser(), plainButton("Change this too", add));
  return context.faults.add(slot, tag("div.wide", {}, grid, chooser));
}

function groupedOptions(offered) {
  const groups = distinct(offered.map(({ group }) => group)).sort();
  return groups.map((label) => {
    const own = offered.filter(({ group }) => group === label);
    return tag("optgroup", { label }, optionsOf(own.map(({ field }) => [field.key, field.label])));
  });
}
