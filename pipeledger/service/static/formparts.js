// The fields, forms and dialogs from which jobs are started.
"use strict";

PL.formParts = (() => {
  const { tag } = PL;
  const LONGEST_NAME = 100; // characters

  function field(label, control, hint) {
    return tag(
      "label.field",
      {},
      tag("span", {}, label),
      control,
      hint && tag("span.soft.small", {}, hint),
    );
  }

  function inputField(label, name, attributes, hint) {
    return field(label, tag("input", { name, ...attributes }), hint);
  }

  function choiceField(label, name, choices) {
    return field(label, tag("select", { name }, PL.options(choices)));
  }

  function checkboxField(label, name, attributes) {
    const box = tag("input", { name, type: "checkbox", ...attributes });
    return tag("label.field", {}, box, ` ${label}`);
  }

  function nameField() {
    return inputField("Name", "name", { maxlength: LONGEST_NAME, placeholder: "automatic" });
  }

  function timeLimitField(value) {
    return inputField("Time limit (s)", "time_limit", {
      type: "number",
      min: 1,
      step: "any",
      value,
      placeholder: "none",
    });
  }

  // A blank field is left out of the request, since JSON drops what is undefined.
  function nameAndTimeLimit(values) {
    return { name: values.name || undefined, time_limit: Number(values.time_limit) || undefined };
  }

  function splitList(text, separator) {
    return text
      .split(separator)
      .map((part) => part.trim())
      .filter(Boolean);
  }

  // `onSubmit` is async, and gets the fields' `values` by name, the same as `formData`, and the
  // element for `messages`, which shows its failure.
  function makeForm({ fields, submitLabel, onSubmit, otherButton }) {
    const messages = tag("div");
    const submitButton = tag("button.primary", { type: "submit" }, submitLabel);
    const form = tag("form", {}, fields, messages, tag("div.row", {}, submitButton, otherButton));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      const formData = new FormData(form);
      const values = Object.fromEntries(formData);
      PL.attempt(submitButton, messages, () => onSubmit({ values, formData, messages }));
    });
    return form;
  }

  // `requestOf` turns the fields' values and their `FormData` into a request, and may be async.
  function openJobDialog({ title, fields, submitLabel, requestOf }) {
    const dialog = tag("dialog", { "aria-label": title, onclose: () => dialog.remove() });
    const form = makeForm({
      fields,
      submitLabel,
      onSubmit: async ({ values, formData }) => {
        await PL.jobs.start(await requestOf(values, formData));
        dialog.close();
      },
      otherButton: tag("button", { type: "button", onclick: () => dialog.close() }, "Close"),
    });
    PL.fill(dialog, tag("h2", {}, title), form);
    document.body.append(dialog);
    dialog.showModal();
  }

  return {
    field,
    inputField,
    choiceField,
    checkboxField,
    nameField,
    timeLimitField,
    nameAndTimeLimit,
    splitList,
    openJobDialog,
  };
})();
