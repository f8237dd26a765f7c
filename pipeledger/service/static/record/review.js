// The card on a run's page that has its notes and approvals, and the buttons that add to them.

import { distinct, fill, tag } from "../../../reports/assets/dom.js";
import { hasWorks, RunKind } from "../../../reports/assets/terms.js";
import * as api from "../core/api.js";
import { runPath } from "../core/api.js";
import { errorMessage, plainButton, Refusal, taskButton } from "../core/feedback.js";
import { address, refreshRuns, whoAmI } from "../core/state.js";
import { openFormDialog } from "../form/dialog.js";
import { labelled } from "../form/fields.js";
import { answerMessages, minuteOf } from "./telling.js";

/** It fills itself, and again after each thing that is recorded. */
export function reviewCard(run) {
  const [content, messages] = [tag("div"), tag("div")];
  const refresh = async (answer) => {
    const [review, me] = await Promise.all([api.get(runPath(run.run, "review")), whoAmI()]);
    const hadFocus = content.contains(document.activeElement);
    fill(content, reviewContent({ run, review, me, messages, refresh }));
    if (answer) {
      fill(messages, answerMessages(answer));
      await refreshRuns();
    }
    if (hadFocus || answer) {
      content.querySelector("button").focus();
    }
  };
  refresh().catch((error) => fill(messages, errorMessage(error)));
  return tag("section.card.review", {}, content, messages);
}

function reviewContent(desk) {
  const { review } = desk;
  const link = review.of_record && [" ", tag("a", { href: "#/programme" }, "See its progress")];
  const standing = tag(
    review.rejected ? "p.message.bad" : "p",
    {},
    review.standing.join(" "),
    link,
  );
  const heading = tag("h2", {}, "Review");
  const ids = new Set(review.notes.map((note) => note.id));
  const firstNotes = review.notes.filter((note) => !ids.has(note.answers));
  return [
    tag("div.row.title", {}, heading, tag("div.row", {}, buttons(desk))),
    standing,
    review.approvals.length > 0 && tag("ul.journal", {}, review.approvals.map(decisionItem)),
    firstNotes.length > 0 && thread(firstNotes, desk),
  ];
}

function buttons(desk) {
  const { run, me, messages } = desk;
  const bundle = async () => {
    const { name, notices } = await api.save(null, runPath(run.run, "bundle"));
    fill(messages, answerMessages({ text: `Saved as ${name}.`, notices, warnings: [] }));
  };
  return [
    me.may.includes("plan") && plannersButtons(desk),
    me.may.includes("approve") && Boolean(run.head) && approversButtons(desk),
    taskButton("Bundle", messages, bundle),
  ];
}

function plannersButtons(desk) {
  const { run, review, messages, refresh } = desk;
  const archive = async () =>
    refresh(await api.post(runPath(run.run, "archive"), { undo: review.archived }));
  return [
    plainButton("Add a note", () => openNoteDialog(desk)),
    !review.of_record &&
      taskButton(review.archived ? "List it again" : "Archive", messages, archive),
  ];
}

function approversButtons(desk) {
  const isPlan = desk.run.kind !== RunKind.SWEEP && hasWorks(desk.run);
  return [
    plainButton("Approve or reject", () => openDecisionDialog(desk)),
    isPlan && !desk.review.of_record && plainButton("Adopt", () => openAdoptDialog(desk)),
  ];
}

function decisionItem({ author, time, decision, text, signed, standing }) {
  const facts = [
    signed && "with a signature, which is not checked here",
    !standing && "since changed",
  ];
  const line = byline(author, time, [decision, ...facts].filter(Boolean).join(", "));
  return tag("li", {}, line, text && tag("p.said", {}, text));
}

function thread(notes, desk) {
  const item = (note) => {
    const answers = desk.review.notes.filter((other) => other.answers === note.id);
    const about = note.answers ? "answered" : `noted${note.asset ? `, on ${note.asset}` : ""}`;
    const line = byline(note.author, note.time, about);
    if (desk.me.may.includes("plan")) {
      line.append(
        " ",
        plainButton("Answer", () => openNoteDialog(desk, note), "button.link"),
      );
    }
    const said = tag("p.said", {}, note.text);
    return tag("li", {}, line, said, answers.length > 0 && thread(answers, desk));
  };
  return tag("ul.journal", {}, notes.map(item));
}

function byline(author, time, what) {
  const when = tag("span.soft.small", {}, minuteOf(time));
  return tag("div", {}, tag("b", {}, author), ` ${what} `, when);
}

function openNoteDialog({ run, refresh }, question) {
  const subject = {
    kind: "text",
    name: "asset",
    label: "Pipe, node, site or project",
    blank: "it is on the whole run",
    suggested: distinct((run.works ?? []).map((work) => work.asset)),
  };
  const picked = address().view.asset?.replace(/^\w+:/, "");
  openFormDialog({
    title: question ? `Answer ${question.author}` : `A note on ${run.run}`,
    intro: question?.text ?? "A note stays on the record, and cannot be edited.",
    values: question ? {} : { asset: picked },
    draftName: `note ${run.head ?? run.run} ${question?.id ?? ""}`,
    fieldsOf: () => [...(question ? [] : [subject]), textField("Note", "needed")],
    submitLabel: "Record it",
    send: ({ text = "", asset }) =>
      api.post(runPath(run.run, "notes"), { text, asset: asset || null, answers: question?.id }),
    onDone: refresh,
  });
}

function openDecisionDialog({ run, refresh }) {
  const choices = [
    ["approve", "Approve it"],
    ["reject", "Reject it"],
  ];
  const decision = { kind: "choice", name: "reject", label: "Decision", choices, blank: "needed" };
  openFormDialog({
    title: `Decide on ${run.run}`,
    intro: `${verdictOf(run)}A decision is bound to this very run. It is not signed here.`,
    draftName: `decision ${run.head}`,
    fieldsOf: () => [decision, textField("Reason or conditions", "none are given")],
    submitLabel: "Record it",
    send: ({ reject, text }) => {
      if (!reject) {
        throw new Refusal([{ option: "reject", message: "This is needed." }]);
      }
      const body = { reject: reject === "reject", text, head: run.head };
      return api.post(runPath(run.run, "approve"), body);
    },
    onDone: refresh,
  });
}

function openAdoptDialog({ run, review, refresh }) {
  openFormDialog({
    title: `Make ${run.run} the programme of record`,
    intro: `${verdictOf(run)}${review.standing.join(" ")}`,
    draftName: `adoption ${run.head}`,
    fieldsOf: () => [textField("Reason", "none is given")],
    submitLabel: "Adopt it",
    send: ({ text }) => api.post(runPath(run.run, "adopt"), { text, head: run.head }),
    onDone: refresh,
  });
}

function verdictOf(run) {
  return run.verdict ? `${run.verdict.headline}. ` : "";
}

function textField(label, blank) {
  const build = (field, slot, context) => {
    const area = tag("textarea", { rows: 4 }, slot.get() ?? "");
    area.addEventListener("input", () => slot.set(area.value));
    return labelled(field, area, { slot, context });
  };
  return { name: "text", label, blank, build };
}
