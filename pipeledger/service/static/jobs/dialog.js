// The dialog from which a job is started. It stays open until the job has accepted what was typed.

import { fill, tag } from "../../../reports/assets/dom.js";
import { attempt, errorMessage, openDialog, plainButton, Refusal } from "../core/feedback.js";
import { Faults, goToFaults } from "../form/context.js";
import { buildParts } from "../form/holders.js";
import { rootSlot } from "../form/slots.js";
import { startJob } from "./following.js";

/** The field of a new run's name. */
export const NAME_OF_RUN = Object.freeze({
  kind: "text",
  name: "name",
  label: "Name",
  blank: "it gets a number",
});

/** The field of a search's time limit. */
export const TIME_LIMIT = Object.freeze({
  kind: "number",
  name: "time_limit",
  label: "Time limit",
  unit: "s",
  range: "above 0",
  blank: "the search runs to its end",
});

/** What those two fields add to a request. JSON drops what is undefined. */
export function nameAndTimeLimit(values) {
  return { name: values.name || undefined, time_limit: values.time_limit || undefined };
}

/**
 * @param {object} options
 * @param {function(object): object[]} options.fieldsOf Gives the fields, for the values so far.
 *   A fault of a request's option is shown beside the field of that name.
 * @param {string} [options.redrawOn] The name of a field on whose value the others depend.
 * @param {function(object): *} options.requestOf Gives the job's request, or a promise of it.
 * @param {object} [options.context] Adds to the form's `Context`.
 */
export function openJobDialog(options) {
  const { title, intro, values = {}, fieldsOf, redrawOn, submitLabel, requestOf } = options;
  const context = { ...options.context, faults: new Faults() };
  const fields = tag("div");
  const messages = tag("div");
  const slot = rootSlot(values);
  const draw = () => fill(fields, buildParts(fieldsOf(slot.get()), slot, context));
  fields.addEventListener("change", ({ target }) => {
    if (redrawOn && target.closest("[data-key]")?.dataset.key === redrawOn) {
      draw().querySelector(`[data-key=${redrawOn}] select`).focus();
    }
  });
  const showFaults = (faults) => {
    const unplaced = context.faults.show(faults, fields);
    fill(messages, unplaced.length > 0 && errorMessage(new Refusal(unplaced)));
    goToFaults(fields);
  };
  const correct = (faults) => {
    dialog.reopen();
    showFaults(faults);
  };
  const submit = async () => {
    showFaults([]);
    fill(messages, tag("p.message.note", { role: "status" }, "Checking it…"));
    try {
      await startJob(await requestOf(slot.get()), { correct, isAsking: () => dialog.open });
      dialog.close();
    } catch (error) {
      showFaults(error.faults ?? [{ message: error.message }]);
    }
  };
  const form = jobForm([intro && tag("p.soft", {}, intro), draw()], messages, submitLabel, submit);
  const dialog = openDialog(title, form, options.isLarge ? "dialog.large" : "dialog");
}

function jobForm(content, messages, submitLabel, submit) {
  const button = tag("button.primary", { type: "submit" }, submitLabel);
  const close = plainButton("Close", () => form.closest("dialog").close());
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(button, messages, submit);
  };
  const buttons = tag("div.row", {}, button, close);
  const form = tag("form", { novalidate: true, onsubmit }, content, messages, buttons);
  return form;
}
