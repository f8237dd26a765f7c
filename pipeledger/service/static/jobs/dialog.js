// The dialog from which a job is started. It stays open until the job has accepted what was typed.

import { RunKind } from "../../../reports/assets/terms.js";
import { refreshRuns } from "../core/state.js";
import { openFormDialog } from "../form/dialog.js";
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

/** The field in which a calibration is chosen, or none if the ledger has none. */
export async function calibrationFields(blank) {
  const runs = await refreshRuns();
  const choices = runs
    .filter((one) => one.kind === RunKind.CALIBRATE && one.status === "finished" && !one.archived)
    .map(({ run }) => [run, run]);
  const field = { kind: "choice", name: "calibration", label: "Calibrated model", choices, blank };
  return choices.length > 0 ? [field] : [];
}

/** As `openFormDialog`, with `requestOf`, which gives the job's request or a promise of it. */
export function openJobDialog({ requestOf, ...options }) {
  const send = async (values, asking) => startJob(await requestOf(values), asking);
  openFormDialog({ ...options, send });
}
