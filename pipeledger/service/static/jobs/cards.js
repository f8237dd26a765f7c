// A card for each job, above the runs: its progress, and then its result.

import { fill, tag } from "../../../reports/assets/dom.js";
import { runAddress } from "../core/address.js";
import { errorMessage, openDialog, plainButton, taskButton } from "../core/feedback.js";
import { goTo } from "../core/state.js";
import {
  cancelJob,
  correctionOf,
  dismissJob,
  followJobs,
  isUnderWay,
  JobStatus,
  refusalOfJob,
} from "./following.js";

const LOST = "It was lost when the server stopped.";

/** Keep the cards in an element up to date. */
export function showJobs(container) {
  const cards = new Map(); // by job ID
  followJobs((jobs, isServerUp) => {
    for (const [id, one] of cards) {
      if (!jobs.some((job) => job.id === id)) {
        one.element.remove();
        cards.delete(id);
      }
    }
    for (const job of jobs) {
      if (!cards.has(job.id)) {
        cards.set(job.id, new JobCard(job));
        container.append(cards.get(job.id).element);
      }
      cards.get(job.id).show(job, isServerUp);
    }
  });
}

// It is updated in place, so that its button keeps the keyboard's focus.
class JobCard {
  #title = tag("b");
  #bar = tag("progress", { "aria-label": "Progress" });
  #stage = tag("p.small.soft");
  #messages = tag("div");
  #ending = tag("div", { role: "status" });
  #cancel;
  #drop;
  #hasEnded = false;

  constructor(job) {
    // However often this is pressed, the best so far is kept.
    this.#cancel = taskButton("Cancel", this.#messages, () => cancelJob(job, true), "button.link");
    this.#drop = plainButton("Drop it instead…", () => confirmDropping(job), "button.link.small");
    const heading = tag("div.row", {}, this.#title, this.#cancel);
    this.progress = tag("div", {}, heading, this.#bar, this.#stage, this.#drop, this.#messages);
    this.element = tag("div.job", {}, this.progress, this.#ending);
  }

  show(job, isServerUp) {
    if (isUnderWay(job)) {
      this.#showProgress(job, isServerUp);
    } else if (!this.#hasEnded) {
      this.#hasEnded = true;
      this.progress.remove();
      fill(this.#ending, endOf(job));
    }
  }

  #showProgress(job, isServerUp) {
    this.#title.textContent = nameOf(job);
    this.#stage.textContent = isServerUp ? describeStage(job) : "The server does not answer.";
    this.#cancel.textContent = job.cancelling ? "Stopping…" : "Cancel";
    this.#drop.hidden = !job.cancelling;
    if (job.total) {
      this.#bar.max = job.total;
      this.#bar.value = job.done;
    } else {
      this.#bar.removeAttribute("value");
    }
  }
}

function nameOf(job) {
  return job.run || job.kind;
}

function describeStage(job) {
  if (job.status === JobStatus.QUEUED) {
    return "Waiting for its turn";
  }
  const stage = job.stage || "Starting";
  const progress = job.total ? `${stage}: ${job.done} of ${job.total}` : stage;
  return job.cancelling ? `${progress}. The best so far will be kept.` : progress;
}

function confirmDropping(job) {
  const messages = tag("div");
  const drop = () => cancelJob(job, false).then(() => dialog.close());
  const wait = plainButton("Wait for it", () => dialog.close(), "button.primary");
  const dialog = openDialog(`Drop ${nameOf(job)}?`, [
    tag("p", {}, "It is checking the best that it has found. If you drop it, it leaves no plan."),
    messages,
    tag("div.row", {}, wait, taskButton("Drop it", messages, drop)),
  ]);
}

function endOf(job) {
  const dismiss = () => dismissJob(job);
  const correct = job.status === JobStatus.FAILED && correctionOf(job);
  const reopen = () => {
    correct(refusalOfJob(job).faults);
    dismiss();
  };
  // A run exists once its job has reported on it.
  const hasRun = job.result || (job.stage && job.status !== JobStatus.FAILED);
  const open = plainButton("Open it", () => {
    goTo(runAddress(job.run));
    dismiss();
  });
  const buttons = [
    hasRun && open,
    correct && plainButton("Correct it", reopen),
    plainButton("Dismiss", dismiss, "button.link"),
  ];
  return [outcomeOf(job), tag("div.row", {}, buttons)];
}

function outcomeOf(job) {
  const told = (title, detail) => [tag("b", {}, `${nameOf(job)} ${title}`), detail];
  const note = (text) => tag("p.small", {}, text);
  switch (job.status) {
    case JobStatus.FAILED:
      return told("failed", errorMessage(refusalOfJob(job)));
    case JobStatus.LOST:
      return told("did not finish", note(LOST));
    case JobStatus.CANCELLED:
      return told("was cancelled", job.result && note("It has the best that was found by then."));
    default:
      return told("is done");
  }
}
