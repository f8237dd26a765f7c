// A study's scenarios, of which each may change any of its keys.

import { fill, tag } from "../../../reports/assets/dom.js";
import { changesField } from "../form/changes.js";
import { lineField } from "../form/fields.js";
import { rowsField } from "../form/holders.js";
import { pairSlots, partSlot } from "../form/slots.js";

const USUAL_KEYS = Object.freeze(["demand.growth"]);
const LONGEST_NAME = 60; // characters

/** The field of the scenarios. `studySlot` has the study's own keys. */
export function scenariosField(fields, studySlot, context) {
  const slot = partSlot(studySlot, "scenarios");
  const within = { ...context, blank: "as in the study" };
  const base = { kind: "text", key: "extends", name: "extends", label: "Builds on the scenario" };
  const options = {
    fields: [...fields, { ...base, names: "scenario" }],
    usual: USUAL_KEYS,
    fixed: ["scenarios"],
    own: studySlot.get,
  };
  const rowAt = (position, removeButton) => {
    const { name, value } = pairSlots(slot, position);
    const row = tag("div.entry", { role: "group", "aria-label": name.get() });
    const naming = { kind: "text", label: "Name of the scenario" };
    const nameField = lineField(naming, name, context);
    nameField.querySelector("input").maxLength = LONGEST_NAME;
    nameField.addEventListener("input", () => row.setAttribute("aria-label", name.get()));
    return fill(row, nameField, changesField(options, value, within), removeButton);
  };
  const field = {
    key: "scenarios",
    label: "Other futures of this study",
    noun: "scenario",
    hint: "“Make the plan” asks whether the plan must hold in them too.",
  };
  return rowsField(field, slot, context, rowAt, () => [[freeName(slot.get() ?? []), {}]]);
}

function freeName(scenarios) {
  let number = scenarios.length + 1;
  while (scenarios.some(([name]) => name === `scenario ${number}`)) {
    number += 1;
  }
  return `scenario ${number}`;
}
