// The page on which a study begins: from a dropped file, an example, or an earlier one.

import { card, fill, tag } from "../../../reports/assets/dom.js";
import { studyAddress } from "../core/address.js";
import * as api from "../core/api.js";
import { attempt, taskButton } from "../core/feedback.js";
import { recall } from "../core/state.js";
import { table, textColumn } from "../core/table.js";
import { draftName } from "./draft.js";
import { savedAt, studyTitle } from "./page.js";

const MOST_CHANGES_TOLD = 4;
const HINT =
  "Or a study that you downloaded (.zip), or a study (.toml) with the files that it names.";

/** The content of that page. */
export async function startPage() {
  const [earlier, examples] = await Promise.all([api.get("studies"), api.get("examples")]);
  const messages = tag("div");
  const invitation = "Pipeledger finds what to build or renew, and in which year, at least cost.";
  return [
    tag(
      "section.card",
      {},
      tag("h1", {}, "New study"),
      tag("p.soft", {}, invitation),
      dropZone(messages),
      messages,
    ),
    card("Or try an example", examplesList(examples)),
    earlier.length > 0 && card("Earlier studies", earlierList(earlier)),
  ];
}

function dropZone(messages) {
  const input = tag("input", { type: "file", multiple: true, "aria-label": "Choose files" });
  const take = (files) =>
    attempt(input, messages, async () => {
      fill(messages, tag("p.message.note", { role: "status" }, "Reading and solving it…"));
      const study = await api.upload([...files], "studies").finally(() => input.form.reset());
      location.hash = studyAddress(study.id);
    });
  input.addEventListener("change", () => take(input.files));
  const words = [tag("b", {}, "Drop an EPANET network (.inp) here"), tag("p.soft", {}, HINT)];
  const zone = tag("form.drop", {}, words, input);
  const hover = (event) => {
    event.preventDefault();
    zone.classList.toggle("over", event.type === "dragover");
  };
  zone.addEventListener("dragover", hover);
  zone.addEventListener("dragleave", hover);
  zone.addEventListener("drop", (event) => {
    hover(event);
    take(event.dataTransfer.files);
  });
  return zone;
}

function examplesList(examples) {
  const messages = tag("div");
  const entry = ({ name, about }) => {
    const open = async () => {
      const study = await api.post(`examples/${encodeURIComponent(name)}`, {});
      location.hash = studyAddress(study.id);
    };
    return [tag("dt", {}, taskButton(name, messages, open)), tag("dd", {}, about)];
  };
  return [tag("dl.answers.examples", {}, examples.map(entry)), messages];
}

function earlierList(studies) {
  const rows = studies.map((study) => ({
    id: study.id,
    name: studyTitle(study),
    saved: study.saved,
    when: savedAt(study),
    about: aboutStudy(study),
  }));
  const link = ({ id, name }) => [
    tag("a", { href: studyAddress(id) }, name),
    recall(draftName(id)) && [" ", tag("span.badge.warn", {}, "unsaved changes")],
  ];
  return table(rows, [
    { heading: "Study", key: "name", value: link },
    { heading: "Saved", key: "saved", value: (row) => row.when },
    textColumn("What is new in it", "about"),
  ]);
}

function aboutStudy({ changed, files }) {
  if (!changed) {
    return `From ${Object.keys(files).join(", ")}`;
  }
  const restCount = changed.length - MOST_CHANGES_TOLD;
  const rest = restCount > 0 ? `; and ${restCount} more` : "";
  return `${changed.slice(0, MOST_CHANGES_TOLD).join("; ") || "Its name"}${rest}`;
}
