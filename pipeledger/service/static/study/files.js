// The field of a file that a study names, with its grid if it is a table that can be edited.

import { tag } from "../../../reports/assets/dom.js";
import * as api from "../core/api.js";
import { attempt, taskButton } from "../core/feedback.js";
import { labelled } from "../form/fields.js";
import { Grid } from "../form/grid.js";
import { pairSlots, partSlot, rootSlot, without } from "../form/slots.js";

/**
 * A `file` for a form's `Context`.
 * @param {Draft} draft
 * @param {object} editor Has `change` and `settle`, as a draft does, and its `samples` by key.
 */
export function fileFieldsOf(draft, editor) {
  return (field, slot, context) => {
    // A scenario names a file, and has no grid of its own.
    const described = slot.path().join(".") === field.key && draft.form.tables[field.key];
    const messages = tag("div");
    const otherTables = () =>
      described ? without(draft.edit.tables, [field.key]) : draft.edit.tables;
    const settle = (changes) => editor.settle({ tables: otherTables(), ...changes });
    const use = (name, held) => settle({ keys: withValueAt(draft.keys, slot, name), held });
    const input = tag("input", { type: "file", multiple: true });
    input.addEventListener("change", () =>
      attempt(input, messages, async () => {
        const sent = await api.upload([...input.files]);
        await use(mainFile(sent).name, [...(draft.edit.held ?? []), ...sent]);
      }),
    );
    const drop = () => use("", draft.edit.held);
    const sample = () => settle({ samples: [field.key] });
    const beside = slot.get() ? inUse(field, slot, messages, drop) : [];
    if (field.key === "equipment" && described && !slot.get()) {
      beside.push(taskButton("Start from samples", messages, sample));
    }
    const chooser = labelled(field, input, { slot, context, beside });
    const grid = described && gridOf(field, slot, context, { described, draft, editor });
    const warning = described && tag("div", { "data-samples": field.key });
    return tag("div.wide", {}, chooser, messages, warning, grid);
  };
}

function inUse(field, slot, messages, drop) {
  const name = tag("span.soft", {}, `Now ${slot.get()}`);
  return [name, field.blank !== "needed" && taskButton("Use none", messages, drop)];
}

// Of a shapefile's parts, the study names the .shp.
function mainFile(files) {
  return files.find(({ name }) => /\.(shp|gpkg)$/i.test(name)) ?? files[0];
}

// The form's own value stays until the service has taken the change.
function withValueAt(keys, slot, value) {
  const root = rootSlot(keys);
  const inner = (outer, name) =>
    Array.isArray(outer.get())
      ? pairSlots(
          outer,
          outer.get().findIndex(([own]) => own.trim() === name),
        ).value
      : partSlot(outer, name);
  slot.path().reduce(inner, root).set(value);
  return root.get();
}

function gridOf(field, slot, context, { described, draft, editor }) {
  const rows = draft.edit.tables?.[field.key] ?? described.rows;
  const onChange = (own) => editor.change({ tables: { ...draft.edit.tables, [field.key]: own } });
  const grid = new Grid(described, { label: field.label, rows, onChange, pick: context.pick });
  const isPriceList = field.key === "catalog" || field.key === "equipment";
  const summary = tag("summary", {}, `Edit the rows of “${field.label}”`);
  const element = tag("details.more", { open: isPriceList }, summary, grid.element);
  return context.faults.add(slot, element, null, (faults) => grid.showFaults(faults));
}
