// A study's page: the model's health, the form, and the way on to a plan.
"use strict";

(() => {
  const { tag, api, RunKind } = PL;
  const STARTED = "Started. Its progress shows beside the runs, and it opens when it is done.";
  const LEFT_OUT = "This is the study as it was written, without the run's own changes to:";
  const TEXT_ROWS = 24;
  const PRICES_HINT = "A first study's prices are samples. Put in your own.";

  /** The content of that page. Saving makes another study, and leaves this one as it is. */
  PL.studyPage = async (id) => {
    const study = await api.get(`studies/${encodeURIComponent(id)}`);
    const editor = new Editor(study);
    const summary = tag("summary", {}, "What was assumed");
    const leftOut = study.left_out ?? [];
    const assumed = (study.assumed ?? []).map((text) => tag("li", {}, text));
    return [
      tag(
        "section.card",
        {},
        tag("h1", {}, PL.studyTitle(study)),
        tag("p.soft", {}, "Look over the model and the form, and then make the plan."),
        leftOut.length > 0 && tag("p.message.warn", {}, `${LEFT_OUT} ${leftOut.join("; ")}.`),
        study.notices.map((text) => tag("p.message.note", {}, text)),
        assumed.length > 0 && tag("details", { open: true }, summary, tag("ul.small", {}, assumed)),
      ),
      Boolean(study.network) && PL.healthOf(study),
      editor.element,
    ];
  };

  class Editor {
    #study;
    #messages = tag("div");
    #sets;
    #lists;
    #scenarios;
    #text;

    constructor(study) {
      this.#study = study;
      this.#sets = study.sections.map((section) => new PL.FieldSet(section.fields));
      this.#lists = study.price_lists.map((list) => new PL.PriceList(list));
      this.#scenarios = new PL.Scenarios(study);
      const area = { rows: TEXT_ROWS, spellcheck: "false", "aria-label": "The study's text" };
      this.#text = tag("textarea", area, study.text);
      this.element = tag("div.editor", {}, this.#cards(), this.#bar());
    }

    #cards() {
      const { sections, price_lists: lists } = this.#study;
      const ofSections = (folded) =>
        sections.map((section, i) => section.folded === folded && [section, this.#sets[i].element]);
      const shown = ofSections(false).filter(Boolean);
      const listCard = (list, i) => {
        const hint = this.#study.assumed && tag("p.soft.small", {}, PRICES_HINT);
        const card = i === 0 ? PL.card : PL.foldedCard;
        return card(list.label, hint, this.#lists[i].element);
      };
      const textHint = "For all that the form lacks, such as fires, power cuts and closed streets.";
      const textCard = sections.length > 0 ? PL.foldedCard : PL.card;
      return [
        tag(
          "div.pair",
          {},
          shown.map(([section, fields]) => PL.card(section.title, fields)),
        ),
        lists.map(listCard),
        sections.length > 0 && PL.card("Scenarios", this.#scenarios.element),
        ofSections(true)
          .filter(Boolean)
          .map(([section, fields]) => PL.foldedCard(section.title, fields)),
        textCard("The study as text", tag("p.soft.small", {}, textHint), this.#text),
      ];
    }

    #bar() {
      const afterSaving = (label, task, selector) =>
        PL.taskButton(label, this.#messages, async () => task(await this.#save()), selector);
      const plan = async ({ id }) => {
        await PL.jobs.start({ kind: RunKind.PLAN, study: id });
        PL.fill(this.#messages, tag("p.message.good", { role: "status" }, STARTED));
      };
      const choose = async ({ id }) => PL.openLaunchDialog(await api.get(`studies/${id}`));
      const reopen = () => dispatchEvent(new Event("hashchange"));
      const download = ({ id }) => api.save("study.zip", `studies/${id}/download`);
      const hasNetwork = Boolean(this.#study.network);
      const buttons = [
        hasNetwork && afterSaving("Make the plan", plan, "button.primary"),
        afterSaving(hasNetwork ? "Other runs…" : "Start a run…", choose),
        afterSaving("Save and check again", reopen),
        afterSaving("Download the study", download),
      ];
      return tag("section.card.bar", {}, this.#messages, tag("div.row", {}, buttons));
    }

    // Gives the saved study's record, and makes the address lead to it.
    async #save() {
      PL.clearFaults(this.element);
      try {
        const saved = await api.post(`studies/${this.#study.id}/edit`, await this.#changes());
        history.replaceState(null, "", PL.studyAddress(saved.id));
        return saved;
      } catch (error) {
        throw error.faults ? this.#withFaultsShown(error.faults) : error;
      }
    }

    async #changes() {
      const files = {};
      for (const [key, chosen] of this.#sets.flatMap((set) => set.files)) {
        files[key] = await api.upload(chosen);
      }
      const text = this.#text.value;
      const isTextChanged = text !== this.#text.defaultValue;
      return {
        values: Object.assign({}, ...this.#sets.map((set) => set.changes)),
        scenarios: this.#changedScenarios(),
        price_lists: Object.fromEntries(this.#lists.map((list) => [list.key, list.change])),
        files,
        text: isTextChanged ? text : undefined,
      };
    }

    // One that the form has not touched is left out, since the text may have dropped it.
    #changedScenarios() {
      const isTouched = ([name, changes]) =>
        !changes || Object.keys(changes).length > 0 || !this.#study.scenarios.includes(name);
      return Object.fromEntries(Object.entries(this.#scenarios.changes).filter(isTouched));
    }

    // Gives an error with whatever has no field of its own.
    #withFaultsShown(faults) {
      const placesFor = (fault) =>
        fault.scenario ? [this.#scenarios] : [...this.#lists, ...this.#sets];
      const unplaced = faults.filter((fault) => !placesFor(fault).some((one) => one.show(fault)));
      const shown = [...this.element.querySelectorAll(".fault")];
      shown.forEach((fault) => fault.closest("details")?.setAttribute("open", ""));
      shown[0]?.scrollIntoView({ block: "center" });
      const lines = unplaced.map((fault) => fault.message);
      return new Error(
        [...lines, shown.length > 0 ? "Correct what is marked." : ""].join("\n").trim(),
      );
    }
  }
})();
