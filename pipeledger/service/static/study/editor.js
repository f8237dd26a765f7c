// A study's form. The service says what study each change makes, and what is wrong with it.

import { fill, tag } from "../../../reports/assets/dom.js";
import * as api from "../core/api.js";
import { errorMessage, plainButton, Refusal } from "../core/feedback.js";
import { foldedCard } from "../core/table.js";
import { Faults, goToFaults } from "../form/context.js";
import { buildParts } from "../form/holders.js";
import { pickerOn } from "../form/picker.js";
import { rootSlot } from "../form/slots.js";
import { fileFieldsOf } from "./files.js";
import { scenariosField } from "./scenarios.js";

const PAUSE_MS = 700; // in typing, after which the draft is checked
const TEXT_ROWS = 24;
const NOT_KEPT = "This browser has no room to keep your changes. Save them before you leave.";

/** The form of a `Draft`, to put in the page as its `element`. */
export class Editor {
  /** Says whether there are changes, and whether they have faults. */
  status = tag("div");
  #draft;
  #sections = tag("div");
  #text = tag("textarea", {
    rows: TEXT_ROWS,
    spellcheck: "false",
    "aria-label": "The study's text",
  });
  #context;
  #timer;
  #changeCount = 0;
  #isChecking = false;
  #isTextAhead = false; // it has been typed in, and the form does not show that yet
  #settling = Promise.resolve();

  constructor(study, draft) {
    this.#draft = draft;
    let network;
    const loadNetwork = async () => {
      network ??= await api.get(`studies/${study.id}/network`);
      return network;
    };
    this.#context = {
      faults: new Faults(),
      usual: draft.form.usual,
      pick: study.network && pickerOn(loadNetwork),
      suggest: (kind) => knownNames(kind, draft.keys),
      file: fileFieldsOf(draft, this),
      // The first condition to be added would otherwise take the place of the usual check.
      firstEntries: async ({ key }) =>
        key === "conditions" && !study.form.keys.conditions?.length
          ? [(await loadNetwork()).ordinary]
          : [],
    };
    this.#text.addEventListener("input", () => this.#onTextInput());
    this.#text.addEventListener("focus", () => this.#onTextFocus());
    this.#text.addEventListener("blur", () => this.#takeText());
    const help = tag("p.help", {}, "The same study, as the commands read it. Numbers are metric.");
    this.textCard = foldedCard("The study as text", help, this.#text);
    this.element = tag("div.editor", {}, this.#sections, this.textCard);
    this.#draw();
    this.#showAnswer({ ...study, faults: [] });
  }

  /** Take up a draft that was kept. */
  async restore() {
    this.#text.value = this.#draft.edit.text ?? this.#text.value;
    try {
      await this.#draft.restore();
      this.#draw();
      this.#check();
    } catch (error) {
      this.#onTextInput();
      this.#showRefusal(error);
    }
  }

  /** Note something that was typed, and have it checked soon. */
  change(changes) {
    this.#draft.change(changes);
    this.#changeCount += 1;
    this.#text.readOnly = !this.#isTextAhead; // until it shows this change
    this.#showStatus([], false);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#check(), PAUSE_MS);
  }

  /** Build the form again for the draft with some changes, as `Draft.settle` does. */
  async settle(changes) {
    const focused = document.activeElement.closest("[data-key]")?.dataset.key;
    this.#changeCount += 1;
    const answer = await this.whileStill(() => this.#draft.settle(changes));
    this.#isTextAhead = false;
    this.#sections.inert = false;
    this.#draw();
    this.#showAnswer(answer);
    const field = [...this.element.querySelectorAll("[data-key]")].find(
      (one) => one.dataset.key === focused,
    );
    field?.querySelector("input, select")?.focus();
  }

  /** Run an async task during which nothing can be typed, since that would be lost. */
  async whileStill(task) {
    this.element.inert = true;
    try {
      return await task();
    } finally {
      this.element.inert = false;
    }
  }

  /** Keep the draft as a study, and give its record; or show its faults, and give null. */
  async save() {
    await this.#settling;
    clearTimeout(this.#timer);
    this.#changeCount += 1;
    try {
      return await this.whileStill(() => this.#draft.save());
    } catch (error) {
      this.#showRefusal(error);
      goToFaults(this.element);
      this.#check();
      return null;
    }
  }

  #draw() {
    const { fields, layout } = this.#draft.form;
    const isOpen = new Map(
      [...this.#sections.children].map((one) => [one.dataset.title, one.open]),
    );
    const slot = rootSlot(this.#draft.keys, (keys) => this.#onKeys(keys));
    const section = (title, folded, content) => {
      const element = foldedCard(title, content);
      element.dataset.title = title;
      element.open = isOpen.get(title) ?? !folded;
      return element;
    };
    const sections = layout.map(({ title, names, folded }) => {
      const own = names.map((name) => fields.find((field) => field.name === name));
      return section(title, folded, buildParts(own, slot, this.#context));
    });
    const scenarios = section("Scenarios", false, scenariosField(fields, slot, this.#context));
    fill(this.#sections, sections, scenarios);
  }

  #onKeys(keys) {
    const areOtherUnits = keys.results?.units !== this.#draft.keys.results?.units;
    this.change({ keys });
    if (areOtherUnits) {
      this.#settleSoon();
    }
  }

  #settleSoon() {
    this.#settling = this.settle().catch((error) => this.#showRefusal(error));
  }

  // The text may name other files, so edited rows must first be in their own.
  async #onTextFocus() {
    if (this.#text.readOnly) {
      this.#settleSoon();
      await this.#settling;
      if (!this.#text.readOnly) {
        this.#text.focus();
      }
    }
  }

  #onTextInput() {
    this.#isTextAhead = true;
    this.#sections.inert = true;
    this.#changeCount += 1;
    this.#draft.change({ text: this.#text.value, keys: undefined });
    this.#showStatus([], false);
  }

  #takeText() {
    if (this.#isTextAhead) {
      this.#settleSoon();
    }
  }

  // One check at a time. An answer about a draft that has since changed is not shown.
  async #check() {
    if (this.#isChecking || this.#isTextAhead) {
      return;
    }
    this.#isChecking = true;
    const count = this.#changeCount;
    const outcome = await this.#draft.preview().catch((error) => error);
    this.#isChecking = false;
    if (count !== this.#changeCount) {
      this.#checkIfStillNeeded();
    } else if (outcome instanceof Error) {
      this.#showRefusal(outcome);
    } else {
      this.#showAnswer(outcome);
    }
  }

  #checkIfStillNeeded() {
    if (this.element.isConnected && this.#draft.isChanged) {
      this.#check();
    }
  }

  #showAnswer({ text, faults, samples }) {
    this.#text.value = text;
    this.#text.readOnly = Boolean(this.#draft.edit.tables);
    for (const place of this.element.querySelectorAll("[data-samples]")) {
      const warning = samples[place.dataset.samples];
      fill(place, warning && tag("p.message.warn", {}, warning));
    }
    this.#showFaults(faults);
  }

  #showRefusal(error) {
    this.#showFaults(error.faults ?? [{ message: error.message }]);
  }

  #showFaults(faults) {
    const textSlot = { path: () => ["text"] };
    this.#context.faults.add(textSlot, this.textCard, this.#text);
    const unplaced = this.#context.faults.show(faults, this.element);
    this.#showStatus(unplaced, unplaced.length < faults.length);
  }

  #showStatus(unplaced, hasMarked) {
    const show = plainButton("Show me", () => goToFaults(this.element), "button.link");
    fill(
      this.status,
      unplaced.length > 0 && errorMessage(new Refusal(unplaced)),
      hasMarked && tag("p.message.bad", {}, "Correct what is marked. ", show),
      !this.#draft.isKept && errorMessage({ message: NOT_KEPT }),
    );
    this.element.dispatchEvent(new Event("draftchange"));
  }
}

function knownNames(kind, keys) {
  const names = {
    condition: (keys.conditions ?? []).map((condition) => condition.name),
    scenario: (keys.scenarios ?? []).map(([name]) => name),
    material: ["default", "lined"],
  };
  return (names[kind] ?? []).filter(Boolean);
}
