// What the pages of the record share.

import { tag } from "../../../reports/assets/dom.js";

const MINUTE_CHARACTERS = "2027-03-12T09:30".length;

/** A time from the service, such as "2027-03-12 09:30 UTC". */
export const minuteOf = (time) => `${time.slice(0, MINUTE_CHARACTERS).replace("T", " ")} UTC`;

/** What the service answered when something was recorded. */
export function answerMessages({ text, notices, warnings }) {
  return [
    tag("p.message.note", { role: "status" }, [text, ...notices].join(" ")),
    warnings.map((warning) => tag("p.message.warn", {}, warning)),
  ];
}
