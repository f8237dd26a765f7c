// What the fields of one form share, and putting faults beside them.

import { tag } from "../../../reports/assets/dom.js";
import { nearestTo } from "./slots.js";

let idCount = 0;

/** An ID that no other element has. */
export function newId() {
  idCount += 1;
  return `field-${idCount}`;
}

/**
 * @typedef {object} Context
 * @property {Faults} faults
 * @property {string[]} [usual] Keys that are shown before the others of their group.
 * @property {string} [blank] What a blank means in every field, in a form of changes.
 * @property {function(string, string[], boolean): Promise<?string[]>} [pick] Has IDs of some kind
 *   picked on the map, beginning from some; and many of them, if asked.
 * @property {function(string): string[]} [suggest] Gives the names of some kind that are known.
 * @property {function(object, object, Context): Element} [file] Builds the field of a file.
 * @property {function(object): Promise<object[]>} [firstEntries] Gives what an empty list implies.
 */

/** The places in a form at which a fault can be shown. */
export class Faults {
  #places = [];
  #shown = [];

  /**
   * Make an element the place of a slot's faults. Its `control` is marked with them.
   * `showRow` takes those of a table's rows instead, and is called with none to clear them.
   */
  add(slot, element, control, showRow) {
    this.#places.push({ slot, element, control, showRow });
    return element;
  }

  /** Show some faults in place of any before. Gives those that are of no field here. */
  show(faults, root) {
    this.#shown.splice(0).forEach((undo) => undo());
    this.#places = this.#places.filter(({ element }) => root.contains(element));
    const places = this.#places.map((place) => ({ ...place, path: place.slot.path() }));
    const placeOf = ({ path = [], option }) =>
      nearestTo(option ? [option, ...path] : path, places) ?? nearestTo(path, places);
    const placed = faults.map((fault) => ({ fault, place: placeOf(fault) }));
    for (const place of places) {
      const own = placed.filter((one) => one.place === place).map((one) => one.fault);
      const isOfRow = (fault) => Boolean(place.showRow) && fault.row != null;
      place.showRow?.(own.filter(isOfRow));
      own.filter((fault) => !isOfRow(fault)).forEach((fault) => this.#put(fault, place));
    }
    return placed.filter(({ place }) => !place).map(({ fault }) => fault);
  }

  #put({ message }, { element, control }) {
    const note = tag("span.fault", { id: newId(), role: "alert" }, message);
    const described = control?.getAttribute("aria-describedby") ?? "";
    element.append(note);
    control?.setAttribute("aria-invalid", "true");
    control?.setAttribute("aria-describedby", `${note.id} ${described}`.trim());
    this.#shown.unshift(() => {
      note.remove();
      control?.removeAttribute("aria-invalid");
      control?.setAttribute("aria-describedby", described);
    });
  }
}

/** Unfold whatever hides a form's faults, and go to the first. Gives false if it has none. */
export function goToFaults(root) {
  const notes = [...root.querySelectorAll(".fault:not(:empty)")];
  for (const note of notes) {
    for (let fold = note.closest("details"); fold; fold = fold.parentElement.closest("details")) {
      fold.open = true;
    }
  }
  root.querySelector("[aria-invalid]")?.focus({ preventScroll: true });
  notes[0]?.scrollIntoView({ block: "center" });
  return notes.length > 0;
}
