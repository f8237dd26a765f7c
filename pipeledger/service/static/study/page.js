// A study's page: the model's health, the form, and the way on to a plan.

import { fill, tag } from "../../../reports/assets/dom.js";
import { RunKind } from "../../../reports/assets/terms.js";
import { studyAddress } from "../core/address.js";
import * as api from "../core/api.js";
import { openDialog, plainButton, taskButton } from "../core/feedback.js";
import { Faults } from "../form/context.js";
import { lineField } from "../form/fields.js";
import { rootSlot } from "../form/slots.js";
import { startJob } from "../jobs/following.js";
import { Draft } from "./draft.js";
import { Editor } from "./editor.js";
import { healthOf } from "./health.js";
import { openLaunchDialog, openPlanDialog } from "./launch.js";

const STARTED = "Started. Its progress shows beside the runs.";
const LEFT_OUT = "This is the study as it was written, without the run's own changes to:";
const UNSAVED = "Your changes are kept in this browser until you save them. ";
const NAME_FIELD = Object.freeze({
  kind: "text",
  name: "title",
  label: "Name of the study",
  blank: "that of its network",
});

/** What an uploaded study goes by: its own title, or else its network's name. */
export function studyTitle(study) {
  return (
    study.title ?? Object.keys(study.files).find((name) => /\.inp$/i.test(name)) ?? study.study
  );
}

/** When a study was saved, in the reader's own time. */
export function savedAt(study) {
  return new Date(study.saved).toLocaleString("en-GB", {
    dateStyle: "medium",
    timeStyle: "medium",
  });
}

/** The content of that page. Saving makes another study, and leaves this one as it is. */
export async function studyPage(id) {
  const page = new StudyPage();
  await page.open(id);
  return page.element;
}

class StudyPage {
  element = tag("div");
  #messages = tag("div");
  #study;
  #draft;
  #editor;

  // What was unfolded stays so, and the page stays where it is.
  async open(id) {
    this.#study = await api.get(`studies/${encodeURIComponent(id)}`);
    this.#draft = new Draft(this.#study);
    this.#editor = new Editor(this.#study, this.#draft);
    if (this.#draft.isChanged) {
      await this.#editor.restore();
    }
    const sectionsIn = (root) => [...root.querySelectorAll("details[data-title]")];
    const wasOpen = new Map(sectionsIn(this.element).map((one) => [one.dataset.title, one.open]));
    for (const section of sectionsIn(this.#editor.element)) {
      section.open = wasOpen.get(section.dataset.title) ?? section.open;
    }
    const health = this.#study.network ? healthOf(this.#study) : null;
    fill(this.element, this.#heading(), health, this.#editor.element, this.#bar(health));
  }

  #heading() {
    const study = this.#study;
    const leftOut = study.left_out ?? [];
    const folded = (title, texts, open) => {
      const items = texts.map((text) => tag("li", {}, text));
      const summary = tag("summary", {}, title);
      return items.length > 0 && tag("details", { open }, summary, tag("ul.small", {}, items));
    };
    const onChange = (title) => this.#editor.change({ title });
    const name = rootSlot(this.#draft.edit.title ?? study.title ?? "", onChange);
    return tag(
      "section.card",
      {},
      tag("h1", {}, studyTitle(study)),
      tag("p.soft", {}, `Saved ${savedAt(study)}. Look it over, and then make the plan.`),
      tag("div.fields", {}, lineField(NAME_FIELD, name, { faults: new Faults() })),
      leftOut.length > 0 && tag("p.message.warn", {}, `${LEFT_OUT} ${leftOut.join("; ")}.`),
      Object.values(study.samples).map((text) => tag("p.message.warn", {}, text)),
      study.notices.map((text) => tag("p.message.note", {}, text)),
      folded("What was assumed", study.assumed ?? [], true),
    );
  }

  #bar(health) {
    const afterSaving = (label, task, selector) =>
      taskButton(label, this.#messages, () => this.#saveAnd(task), selector);
    const download = ({ id }) => api.save("study.zip", `studies/${id}/download`);
    const discard = async () => {
      this.#draft.discard();
      await this.open(this.#study.id);
    };
    const discardButton = plainButton("Discard…", () => confirmDiscarding(discard), "button.link");
    const unsaved = tag("p.soft.small.unsaved", {}, tag("span", {}, UNSAVED), discardButton);
    const showUnsaved = () => {
      unsaved.hidden = !this.#draft.isChanged;
      health?.classList.toggle("outdated", this.#draft.isChanged);
    };
    this.#editor.element.addEventListener("draftchange", showUnsaved);
    showUnsaved();
    const hasNetwork = Boolean(this.#study.network);
    const buttons = [
      hasNetwork && afterSaving("Make the plan", (study) => this.#plan(study), "button.primary"),
      afterSaving("Save", () => {}),
      afterSaving(hasNetwork ? "Other runs…" : "Start a run…", openLaunchDialog),
      afterSaving("Download", download),
    ];
    const row = tag("div.row", {}, buttons, unsaved);
    return tag("section.card.bar", {}, this.#editor.status, this.#messages, row);
  }

  // The address comes to lead to the saved study, and the form to show it.
  async #saveAnd(task) {
    const wasChanged = this.#draft.isChanged;
    const pressed = document.activeElement.textContent;
    const saved = wasChanged ? await this.#editor.save() : this.#study;
    if (!saved) {
      return;
    }
    if (wasChanged && this.element.isConnected) {
      history.replaceState(null, "", studyAddress(saved.id));
      await this.#editor.whileStill(() => this.open(saved.id));
      const buttons = [...this.element.querySelectorAll(".bar button")];
      buttons.find((button) => button.textContent === pressed)?.focus({ preventScroll: true });
    }
    await task(this.element.isConnected ? this.#study : await api.get(`studies/${saved.id}`));
  }

  // A study's scenarios are never left out unasked.
  async #plan(study) {
    if (study.scenarios.length > 0) {
      openPlanDialog(study);
    } else {
      await startJob({ kind: RunKind.PLAN, study: study.id });
      fill(this.#messages, tag("p.message.note", { role: "status" }, STARTED));
    }
  }
}

function confirmDiscarding(discard) {
  const messages = tag("div");
  const yes = taskButton("Discard them", messages, () => discard().then(() => dialog.close()));
  const no = plainButton("Keep them", () => dialog.close(), "button.primary");
  const dialog = openDialog("Discard your changes?", [messages, tag("div.row", {}, no, yes)]);
}
