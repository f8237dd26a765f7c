// Telling a planner how a task went.

import { capitalised, fill, tag } from "../../../reports/assets/dom.js";

/** What was refused. Each of its `faults` has a `message`, and may have a `path` or an `option`. */
export class Refusal extends Error {
  constructor(faults) {
    super(faults.map(faultText).join("\n"));
    this.faults = faults;
  }
}

/** A fault's message, for where it is not beside its field. */
export function faultText({ message, key, option, row }) {
  const name = key ?? option;
  if (!name || !(message.startsWith("This ") || row != null)) {
    return message;
  }
  const words = capitalised(name.replace(/[._]/g, " "));
  return row == null ? `${words}: ${message}` : `${words}, row ${row + 1}: ${message}`;
}

/** An alert with the `message` of an error. */
export function errorMessage(error) {
  return tag("p.message.bad", { role: "alert" }, error.message);
}

/** Run an async task, once at a time for each control. A failure shows in `messages`. */
export async function attempt(control, messages, task) {
  // A control that is disabled would lose the keyboard's focus.
  if (control.hasAttribute("aria-busy")) {
    return;
  }
  fill(messages);
  control.setAttribute("aria-busy", true);
  try {
    await task();
  } catch (error) {
    fill(messages, errorMessage(error));
  }
  control.removeAttribute("aria-busy");
}

/** A button that runs a task through `attempt`. `selector` is as `tag` takes it. */
export function taskButton(label, messages, task, selector = "button") {
  const onclick = () => attempt(button, messages, task);
  const button = tag(selector, { type: "button", onclick }, label);
  return button;
}

/** A button within a form, which does not submit it. */
export function plainButton(label, onclick, selector = "button") {
  return tag(selector, { type: "button", onclick }, label);
}

/** A function that gives an async task's result to `show`, unless it was called again since. */
export function latestOnly(show) {
  let calls = 0;
  return async (task) => {
    calls += 1;
    const call = calls;
    const result = await task().catch(errorMessage);
    if (call === calls) {
      show(result);
    }
  };
}

/** Open a dialog, which leaves the page when it is closed. It can be opened again with `reopen`. */
export function openDialog(title, content, selector = "dialog") {
  const dialog = tag(selector, { "aria-label": title, onclose: () => dialog.remove() });
  fill(dialog, tag("h2", {}, title), content);
  dialog.reopen = () => {
    document.body.append(dialog);
    dialog.showModal();
  };
  dialog.reopen();
  return dialog;
}
