// The parts of a study's form. Each has an `element`, says what was changed, and shows its faults.
"use strict";

(() => {
  const { tag } = PL;
  const LONGEST_SCENARIO_NAME = 60; // characters
  let fieldCount = 0;

  /** Some fields, as the service describes them. */
  PL.FieldSet = class {
    #fields;

    constructor(descriptions, placeholder) {
      this.#fields = new Map(descriptions.map((one) => [one.key, fieldOf(one, placeholder)]));
      const elements = [...this.#fields.values()].map((field) => field.element);
      this.element = tag("div.fields.many", {}, elements);
    }

    /** What was entered in each field that has changed, by its key. Files are not among these. */
    get changes() {
      const entries = [...this.#fields].map(([key, field]) => [key, field.change?.()]);
      return Object.fromEntries(entries.filter(([, entered]) => entered !== undefined));
    }

    /** The files that were chosen, as pairs of a key and a list. */
    get files() {
      const entries = [...this.#fields].map(([key, field]) => [key, field.files?.() ?? []]);
      return entries.filter(([, files]) => files.length > 0);
    }

    /** Put a fault beside its field. Gives false if that is not one of these. */
    show({ key, message }) {
      const field = this.#fields.get(key);
      if (field) {
        field.element.append(faultElement(message, field.element.querySelector("input, select")));
      }
      return Boolean(field);
    }
  };

  /** An alert that describes a control, and that `PL.clearFaults` takes away again. */
  function faultElement(message, control) {
    fieldCount += 1;
    const id = `fault-${fieldCount}`;
    control?.setAttribute("aria-invalid", "true");
    control?.setAttribute("aria-describedby", id);
    return tag("span.fault", { id, role: "alert" }, message);
  }

  /** Take every fault out of a form. */
  PL.clearFaults = (form) => {
    form.querySelectorAll(".fault, tr.faults").forEach((fault) => fault.remove());
    for (const control of form.querySelectorAll("[aria-invalid]")) {
      control.removeAttribute("aria-invalid");
      control.removeAttribute("aria-describedby");
    }
  };

  function fieldOf(description, placeholder) {
    const { kind, label, hint, value, choices, locked } = description;
    if (kind === "choices") {
      return boxesOf(description);
    }
    if (kind === "file") {
      const input = tag("input", { type: "file", multiple: true });
      const element = wrapped(label, input, value ? `Now ${value}` : hint);
      return { element, files: () => [...input.files] };
    }
    const inputmode = kind === "number" ? "decimal" : null;
    const control =
      kind === "choice"
        ? tag("select", {}, PL.options(choices, value))
        : tag("input", { value, inputmode, placeholder, disabled: locked });
    const change = () => (control.value === value ? undefined : control.value);
    return { element: wrapped(label, control, hint), change };
  }

  // A hint and a fault are beside the label, and no part of the control's name.
  function wrapped(label, control, hint) {
    const note = hint && tag("span.soft.small", {}, hint);
    return tag("div", {}, PL.formParts.field(label, control), note || null);
  }

  function boxesOf({ label, hint, value, choices }) {
    const boxes = choices.map(([choice]) =>
      tag("input", { type: "checkbox", value: choice, checked: value.includes(choice) }),
    );
    const labels = boxes.map((box, i) => tag("label", {}, box, ` ${choices[i][1]}`));
    const note = hint && tag("span.soft.small", {}, hint);
    const element = tag("fieldset", {}, tag("legend", {}, label), tag("div.row", {}, labels), note);
    const change = () => {
      const ticked = boxes.filter((box) => box.checked).map((box) => box.value);
      // A study may have choices of its own, for which there is no box.
      const others = value.filter((own) => !choices.some(([choice]) => choice === own));
      const isChanged = boxes.some((box) => box.checked !== box.defaultChecked);
      return isChanged ? [...ticked, ...others] : undefined;
    };
    return { element, change };
  }

  /** A price list as a grid. */
  PL.PriceList = class {
    #body = tag("tbody");
    #list;

    constructor(list) {
      this.#list = list;
      this.key = list.key;
      const headings = list.titles.map((title) => tag("th", { scope: "col" }, headingOf(title)));
      list.rows.forEach((row) => this.#add(row));
      const table = tag("table.grid", {}, tag("thead", {}, tag("tr", {}, headings)), this.#body);
      const onclick = () => this.#add(list.titles.map(() => "")).focus();
      const addButton = tag("button", { type: "button", onclick }, "Add a row");
      this.element = tag("div", {}, tag("div.scroll", {}, table), tag("p", {}, addButton));
    }

    /** All its rows, or undefined if they are as they were. */
    get change() {
      const rows = this.#rows.map((row) => [...row.querySelectorAll("input")].map(valueOf));
      return JSON.stringify(rows) === JSON.stringify(this.#list.rows) ? undefined : rows;
    }

    /** Put a fault under its row. Gives false if it is not of this list. */
    show({ key, row, message }) {
      const element = key === this.key && row != null && this.#rows[row];
      if (element) {
        const fault = faultElement(message, element.querySelector("input"));
        const cell = tag("td", { colspan: this.#list.titles.length }, fault);
        element.after(tag("tr.faults", {}, cell));
      }
      return Boolean(element);
    }

    get #rows() {
      return [...this.#body.querySelectorAll("tr:not(.faults)")];
    }

    // Gives the new row's first input.
    #add(cells) {
      const inputs = cells.map((value, i) =>
        tag("input", { value, "aria-label": headingOf(this.#list.titles[i]) }),
      );
      const row = tag("tr", {});
      const onclick = () => row.remove();
      const removeButton = tag("button.link", { type: "button", onclick }, "Remove");
      PL.fill(
        row,
        [...inputs, removeButton].map((control) => tag("td", {}, control)),
      );
      this.#body.append(row);
      return inputs[0];
    }
  };

  function valueOf(input) {
    return input.value;
  }

  // "diameter_mm" becomes "Diameter (mm)". A title in the user's own words stays as it is.
  function headingOf(title) {
    const withUnit = title.replace(/(?<!_per)_(mm|in|m3|kw)$/, " ($1)").replace("(kw)", "(kW)");
    return PL.capitalised(withUnit.replace(/^line_/, "lining_").replaceAll("_", " "));
  }

  /** A study's scenarios, to which more can be added. */
  PL.Scenarios = class {
    #sets = new Map(); // by name
    #original;
    #list = tag("div");

    constructor({ scenario_forms: scenarios, blank_scenario: blank }) {
      this.#original = scenarios.map((scenario) => scenario.name);
      scenarios.forEach((scenario) => this.#add(scenario));
      const input = tag("input", {
        "aria-label": "Name of a new scenario",
        placeholder: "Name",
        maxlength: LONGEST_SCENARIO_NAME,
        oninput: () => input.setCustomValidity(""),
      });
      const onclick = () => {
        const name = input.value.trim();
        const isFree = name && !this.#sets.has(name) && !this.#original.includes(name);
        input.setCustomValidity(isFree ? "" : "Give it a name that no scenario has.");
        if (input.reportValidity()) {
          this.#add({ name, fields: blank, others: [] });
          input.value = "";
        }
      };
      const addButton = tag("button", { type: "button", onclick }, "Add a scenario");
      this.element = tag("div", {}, this.#list, tag("div.row", {}, input, addButton));
    }

    /** By name, each one's changed fields, or null for one that was removed. */
    get changes() {
      const removed = this.#original.filter((name) => !this.#sets.has(name));
      return Object.fromEntries([
        ...removed.map((name) => [name, null]),
        ...[...this.#sets].map(([name, fields]) => [name, fields.changes]),
      ]);
    }

    /** Put a fault beside its field. Gives false if that is no scenario's. */
    show(fault) {
      return this.#sets.get(fault.scenario)?.show(fault) ?? false;
    }

    #add({ name, fields, others }) {
      const set = new PL.FieldSet(fields, "as in the study");
      const element = tag("fieldset.scenario");
      const onclick = () => {
        this.#sets.delete(name);
        element.remove();
      };
      const removeButton = tag("button.link", { type: "button", onclick }, "Remove");
      const beyond = others.length > 0 && `It also changes: ${others.join("; ")}. `;
      const foot = tag("p.soft.small", {}, beyond, removeButton);
      this.#list.append(PL.fill(element, tag("legend", {}, name), set.element, foot));
      this.#sets.set(name, set);
    }
  };
})();
