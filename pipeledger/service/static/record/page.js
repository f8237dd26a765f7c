// The programme of record against what was built; and merging, archived runs and the audit.

import {
  card,
  distinct,
  fill,
  formatMoney,
  labelledSelect,
  tag,
} from "../../../reports/assets/dom.js";
import { runAddress } from "../core/address.js";
import * as api from "../core/api.js";
import { errorMessage, plainButton } from "../core/feedback.js";
import { address, refreshRuns, viewSetter, whoAmI } from "../core/state.js";
import { foldedCard, tableCard } from "../core/table.js";
import { openFormDialog } from "../form/dialog.js";
import { chosenFileField } from "../form/fields.js";
import { membersIn } from "../form/slots.js";
import { reportButton } from "../run/exports.js";
import { answerMessages } from "./telling.js";

const NONE_YET =
  "No run has been adopted yet. Open the one that is the plan, and press “Adopt” under “Review”.";
const TABLE_OF_BUILT =
  "Its columns are year or date, pipe, action, item and cost. " +
  "A row corrects any earlier record of the same work, which stays in the history.";

/** The content of the page. */
export async function programmePage() {
  const [content, messages] = [tag("div"), tag("div")];
  const noteView = viewSetter();
  const me = await whoAmI();
  const refresh = async (answer) => {
    const runs = await refreshRuns();
    const desk = { me, runs, messages, refresh, noteView };
    const { year, since } = address().view;
    const isAdopted = runs.some((run) => run.of_record);
    const status = isAdopted && (await api.get("status", { year, since }));
    const focused = content.querySelector("select:focus")?.name;
    fill(messages, answer && answerMessages(answer));
    fill(content, topCard(status, desk), status && status.tables.map(tableCard), archiveCard(runs));
    if (answer || focused) {
      content.querySelector(focused ? `select[name=${focused}]` : "button")?.focus();
    }
  };
  await refresh();
  return [content, auditCard()];
}

function topCard(status, desk) {
  const badge = status && tag(`span.badge.${status.verdict.tone}`, {}, status.verdict.headline);
  const title = tag("h1", {}, "Programme of record", " ", badge);
  const buttons = [
    status &&
      desk.me.may.includes("plan") &&
      plainButton("Record what was built", () => openBuiltDialog(desk), "button.primary"),
    desk.me.may.includes("approve") && plainButton("Merge a bundle", () => openMergeDialog(desk)),
    status && reportButton([status.run], desk.messages),
  ];
  return tag(
    "section.card",
    {},
    tag("div.row.title", {}, title, tag("div.row", {}, buttons)),
    desk.messages,
    status ? statusContent(status, desk) : tag("p.soft", {}, NONE_YET),
  );
}

function statusContent(status, desk) {
  const figures = {
    "Estimated in all": formatMoney(status.estimate, status.currency),
    Paid: formatMoney(status.paid, status.currency),
    "Works that are late": status.late,
    "Over their estimate": status.over_estimate,
    "Not in the plan": status.not_in_plan,
  };
  const figure = ([label, value]) => tag("div", {}, tag("dt", {}, label), tag("dd", {}, value));
  const link = tag("a", { href: runAddress(status.run) }, status.run);
  return [
    tag("p", {}, "This is the run ", link, ". ", status.findings.join(" ")),
    tag("dl.figures", {}, Object.entries(figures).map(figure)),
    status.remarks.map((text) => tag("p.message.warn", {}, text)),
    tag("div.row", {}, yearChoice(status, desk), sinceChoice(status, desk)),
  ];
}

function viewChoice(key, label, choices, chosen, { noteView, refresh, messages }) {
  const onChange = (value) => {
    noteView({ [key]: value }, true);
    refresh().catch((error) => fill(messages, errorMessage(error)));
  };
  const element = labelledSelect(label, choices, onChange, chosen);
  element.querySelector("select").name = key;
  return element;
}

function yearChoice(status, desk) {
  const years = status.works.flatMap((work) => [work.year, work.built_year]);
  const known = [status.year, ...years.filter((year) => year != null)];
  const [first, last] = [Math.min(...known), Math.max(...known) + 1];
  const choices = Array.from({ length: last - first + 1 }, (_, i) => String(first + i));
  return viewChoice("year", "As of", choices, String(status.year), desk);
}

function sinceChoice(status, desk) {
  const earlier = distinct([status.since, ...status.adoptions.map((one) => one.run)]);
  const choices = earlier.filter((run) => run != null && run !== status.run);
  return choices.length > 0 && viewChoice("since", "Changes since", choices, status.since, desk);
}

// The service has put each cell in words and in the study's units.
function archiveCard(runs) {
  const archived = runs.filter((run) => run.archived);
  const item = ({ run }) => tag("li", {}, tag("a", { href: runAddress(run) }, run));
  return archived.length > 0 && foldedCard("Archived runs", tag("ul", {}, archived.map(item)));
}

function openBuiltDialog({ refresh }) {
  const file = { kind: "file", name: "table", label: "What was built", hint: TABLE_OF_BUILT };
  const withdraw = {
    kind: "list",
    name: "withdraw",
    label: "Withdraw the record of",
    hint: "For what was recorded by mistake: a pipe or a site, as P7 or P7@2028.",
    blank: "nothing is withdrawn",
  };
  openFormDialog({
    title: "Record what was built",
    context: { file: chosenFileField },
    fieldsOf: () => [file, withdraw],
    submitLabel: "Record it",
    send: async (values) =>
      api.post("built", {
        table: await api.uploaded(values.table),
        withdraw: membersIn(values.withdraw),
      }),
    onDone: refresh,
  });
}

function openMergeDialog({ refresh }) {
  openFormDialog({
    title: "Merge a bundle",
    intro: "Brings in its runs, notes and decisions. Nothing of yours is changed or removed.",
    context: { file: chosenFileField },
    fieldsOf: () => [
      { kind: "file", name: "files", label: "Bundle (.ledger.zip)", blank: "needed" },
    ],
    submitLabel: "Merge it",
    send: (values) => api.upload([values.files].filter(Boolean), "merge"),
    onDone: refresh,
  });
}

function auditCard() {
  const findings = tag("div");
  const fields = [
    { kind: "text", name: "head", label: "A head hash kept earlier", blank: "none is looked for" },
    { kind: "file", name: "signers", label: "Allowed signers", blank: "no signature is checked" },
  ];
  const open = () =>
    openFormDialog({
      title: "Audit the ledger",
      context: { file: chosenFileField },
      fieldsOf: () => fields,
      submitLabel: "Start",
      send: async ({ head, signers }) =>
        api.post("verify", { head: head || null, signers: await signers?.text() }),
      onDone: (audit) => fill(findings, auditFindings(audit)),
    });
  const about = tag("p.soft", {}, "Checks that no file of the ledger is edited or missing.");
  return card("Audit", about, plainButton("Audit the ledger", open), findings);
}

function auditFindings({ ok, head, damage, signatures, remarks }) {
  const tones = { good: "note", unsigned: "warn" };
  const damaged = ({ file, problem }) => `${file === "." ? "The ledger" : file} ${problem}.`;
  const verdict = ok ? "The ledger is intact." : "The ledger does not pass.";
  return [
    tag(`p.message.${ok ? "note" : "bad"}`, { role: "status" }, verdict),
    damage.map((one) => tag("p.message.bad", {}, damaged(one))),
    signatures.map((one) => tag(`p.message.${tones[one.finding] ?? "bad"}`, {}, one.text)),
    remarks.map((text) => tag("p.soft", {}, text)),
    tag("p.small", {}, "Its head hash is ", tag("code", {}, head)),
  ];
}
