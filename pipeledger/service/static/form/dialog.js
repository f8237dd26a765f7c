// A dialog with a form. It stays open until the service has accepted what was typed.

import { fill, tag } from "../../../reports/assets/dom.js";
import { attempt, errorMessage, openDialog, plainButton, Refusal } from "../core/feedback.js";
import { keep, recall } from "../core/state.js";
import { Faults, goToFaults } from "./context.js";
import { buildParts } from "./holders.js";
import { rootSlot } from "./slots.js";

/**
 * @param {object} options
 * @param {function(object): object[]} options.fieldsOf Gives the fields, for the values so far.
 *   A fault of a request's option is shown beside the field of that name.
 * @param {string} [options.redrawOn] The name of a field on whose value the others depend.
 * @param {function(object, object): Promise} options.send Sends the values. What refuses them later
 *   can ask `isAsking()`, and open the dialog again with `correct(faults)`.
 * @param {function(*)} [options.onDone] Takes what `send` gave, once the dialog is closed.
 * @param {string} [options.draftName] Under which what is typed is kept until it is sent.
 * @param {object} [options.context] Adds to the form's `Context`.
 */
export function openFormDialog(options) {
  const { title, intro, values = {}, fieldsOf, redrawOn, submitLabel, send, draftName } = options;
  const context = { ...options.context, faults: new Faults() };
  const fields = tag("div");
  const messages = tag("div");
  const keepDraft = (draft) => draftName && keep(draftName, draft);
  const slot = rootSlot((draftName && recall(draftName)) || values, () => keepDraft(slot.get()));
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
      const answer = await send(slot.get(), { correct, isAsking: () => dialog.open });
      keepDraft(null);
      dialog.close();
      await options.onDone?.(answer);
    } catch (error) {
      showFaults(error.faults ?? [{ message: error.message }]);
    }
  };
  const form = dialogForm(
    [intro && tag("p.soft", {}, intro), draw()],
    messages,
    submitLabel,
    submit,
  );
  const dialog = openDialog(title, form, options.isLarge ? "dialog.large" : "dialog");
}

function dialogForm(content, messages, submitLabel, submit) {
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
