// The fields that hold one line of text, or some choices.
//
// Each takes a field as the service describes it, the slot of its value, and the form's `Context`.

import { capitalised, fill, optionsOf, tag } from "../../../reports/assets/dom.js";
import { plainButton } from "../core/feedback.js";
import { newId } from "./context.js";
import { listText, membersIn } from "./slots.js";

const ON_THE_MAP = Object.freeze(["node", "pipe", "asset", "street"]);

/** Such as "Least pressure (psi)". */
export function labelOf({ label, unit }) {
  return unit ? `${label} (${unit})` : label;
}

/** What a field is for, which values it takes, and what leaving it blank means. */
export function helpOf(field, context) {
  const blank = context.blank ?? field.blank;
  const isChoice = field.kind === "choice" || field.kind === "choices";
  const ifBlank = blank?.startsWith("needed") ? `${capitalised(blank)}.` : `Blank: ${blank}.`;
  const range = field.range && `${capitalised(field.range)}.`;
  return [field.hint, range, blank && !isChoice && ifBlank].filter(Boolean).join(" ");
}

/** A control under its field's label, and above its help. `beside` goes on the control's line. */
export function labelled(field, control, { slot, context, beside }) {
  const help = tag("span.help", { id: newId() }, helpOf(field, context));
  control.id = newId();
  control.setAttribute("aria-describedby", help.id);
  const label = tag("label", { for: control.id }, labelOf(field));
  const element = tag("div.field", {}, label, tag("div.line", {}, control, beside), help);
  element.dataset.key = field.key ?? field.name;
  return context.faults.add(slot, element, control);
}

/** A number, a text, or a list of either. */
export function lineField(field, slot, context) {
  const input = tag("input", { value: slot.get() ?? "", autocomplete: "off" });
  input.addEventListener("input", () => slot.set(input.value));
  const beside = [suggestions(field, input, context), pickButton(field, input, context)];
  return labelled(field, input, { slot, context, beside });
}

function suggestions({ names, suggested }, input, context) {
  if (!suggested && !(names && context.suggest)) {
    return null;
  }
  const list = tag("datalist", { id: newId() });
  input.setAttribute("list", list.id);
  input.addEventListener("focus", () => fill(list, optionsOf(suggested ?? context.suggest(names))));
  return list;
}

function pickButton(field, input, context) {
  if (!context.pick || !ON_THE_MAP.includes(field.names)) {
    return null;
  }
  const isList = field.kind === "list";
  const button = plainButton("Map", async () => {
    const picked = await context.pick(field.names, isList ? membersIn(input.value) : [], isList);
    if (picked) {
      input.value = isList ? listText(picked) : picked[0];
      input.dispatchEvent(new Event("input", { bubbles: true }));
    }
  });
  button.setAttribute("aria-label", `Pick on the map: ${field.label}`);
  return button;
}

/** One of some choices. One that a blank stands for is shown as chosen. */
export function choiceField(field, slot, context) {
  const blank = context.blank ?? field.blank;
  const usual = field.choices.find(([, label]) => label === blank)?.[0];
  const value = slot.get() || usual || "";
  const choices = [...field.choices];
  if (usual === undefined && blank) {
    choices.unshift(["", blank === "needed" ? "choose one" : blank]);
  }
  if (value && !choices.some(([choice]) => choice === value)) {
    choices.push([value, value]);
  }
  const select = tag("select", {}, optionsOf(choices, value));
  select.addEventListener("change", () => slot.set(select.value));
  return labelled(field, select, { slot, context });
}

/** Any of some choices. */
export function choicesField(field, slot, context) {
  const ticked = () => slot.get() ?? field.default ?? [];
  const known = field.choices ?? [];
  const others = ticked().filter((own) => !known.some(([choice]) => choice === own));
  const box = ([choice, label]) => {
    const onchange = ({ target }) => {
      const rest = ticked().filter((other) => other !== choice);
      slot.set(target.checked ? [...rest, choice] : rest);
    };
    const input = tag("input", { type: "checkbox", checked: ticked().includes(choice), onchange });
    return tag("label", {}, input, ` ${label}`);
  };
  const boxes = [...known, ...others.map((other) => [other, other])].map(box);
  const ifNone = field.blank === "needed" ? "Tick at least one." : `With none: ${field.blank}.`;
  const blank = field.blank && !field.default && ifNone;
  const help = tag("span.help", {}, [field.hint, blank].filter(Boolean).join(" "));
  const legend = tag("legend", {}, field.label);
  const element = tag("fieldset.field.wide", {}, legend, tag("div.row", {}, boxes), help);
  element.dataset.key = field.key ?? field.name;
  return context.faults.add(slot, element);
}

/** A file of the planner's own, which is held until its form is sent. */
export function chosenFileField(field, slot, context) {
  const input = tag("input", { type: "file", onchange: () => slot.set(input.files[0]) });
  return labelled(field, input, { slot, context });
}
