// What has been typed in a study's form, and is not saved yet. It outlasts a reload and a restart.

import * as api from "../core/api.js";
import { keep, recall } from "../core/state.js";

/** The name under which a study's draft is kept. */
export const draftName = (id) => `draft ${id}`;

/**
 * `edit` is as the service takes it. Its `keys` and `tables` are typed in the `form` that its
 * `text` and `held` files make.
 */
export class Draft {
  edit;
  /** False if the browser could not keep the last change. */
  isKept = true;
  #id;

  constructor(study) {
    this.#id = study.id;
    this.form = study.form;
    this.edit = recall(draftName(study.id)) ?? {};
  }

  /** Whether anything has been typed. */
  get isChanged() {
    return Object.keys(this.edit).length > 0;
  }

  /** The study's keys as they are now typed. */
  get keys() {
    return this.edit.keys ?? this.form.keys;
  }

  /** Add to the edit. What is undefined is taken out of it. */
  change(changes) {
    this.edit = JSON.parse(JSON.stringify({ ...this.edit, ...changes }));
    this.isKept = keep(draftName(this.#id), this.isChanged ? this.edit : null);
  }

  /** Forget all that was typed. */
  discard() {
    this.edit = {};
    this.change({});
  }

  /** The `text`, `faults` and `samples` of the study as it is now typed. */
  preview() {
    return api.post(`studies/${this.#id}/draft`, this.edit);
  }

  /** Fetch the form in which the kept edit was typed, if that is not the study's own. */
  async restore() {
    const { text, held } = this.edit;
    if (text !== undefined || held) {
      this.form = (await this.#whole({ text, held })).form;
    }
  }

  /**
   * Make all that was typed, with some more changes, the start of a new form. That is needed after
   * a change of units, of a file or of the text. Gives what `preview` does.
   */
  async settle(changes = {}) {
    const answer = await this.#whole({ ...this.edit, ...changes });
    this.form = answer.form;
    this.change({ text: answer.text, held: answer.held, keys: undefined, tables: undefined });
    return answer;
  }

  /** Keep it as a study, and give that study's record. */
  async save() {
    const saved = await api.post(`studies/${this.#id}/edit`, this.edit);
    this.discard();
    return saved;
  }

  #whole(edit) {
    return api.post(`studies/${this.#id}/draft`, edit, { whole: true });
  }
}
