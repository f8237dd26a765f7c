// Starting jobs, and following them to their end: across a reload, and a restart of the server.

import { runAddress } from "../core/address.js";
import * as api from "../core/api.js";
import { Refusal } from "../core/feedback.js";
import { goTo, idleSinceNow, keep, recall, refreshRuns } from "../core/state.js";
import { without } from "../form/slots.js";

const BUSY_POLL_MS = 500;
const IDLE_POLL_MS = 8000;
const WATCHED = "jobs"; // kept by ID: each job as last seen, until its end has been dismissed

/** A job is "lost" if the server no longer knows it. The others are the service's. */
export const JobStatus = Object.freeze({
  QUEUED: "queued",
  RUNNING: "running",
  CANCELLED: "cancelled",
  FAILED: "failed",
  LOST: "lost",
});

const startedHere = new Map(); // by ID, what to do as each of this tab's own jobs goes on
let onJobs = () => {};
let lastStatuses = "";
let pollCount = 0;
let timer;

/** Whether a job has yet to end. */
export function isUnderWay(job) {
  return job.status === JobStatus.QUEUED || job.status === JobStatus.RUNNING;
}

/** The jobs to show, by ID: those under way, and those that were watched to their end. */
export function updatedJobs(watched, fromServer) {
  const known = new Map(fromServer.map((job) => [job.id, job]));
  const ifUnknown = (job) => (isUnderWay(job) ? { ...job, status: JobStatus.LOST } : job);
  const earlier = Object.values(watched).map((job) => known.get(job.id) ?? ifUnknown(job));
  const jobs = [...earlier, ...fromServer.filter(isUnderWay)];
  return Object.fromEntries(jobs.map((job) => [job.id, job]));
}

/** Call a function with the jobs to show, and whether the server answers, now and from then on. */
export function followJobs(show) {
  onJobs = show;
  poll();
}

/**
 * Queue a job. Resolves once it is past its checks, or waits behind another; and rejects if it
 * fails them while `isAsking`. `correct` takes the faults of a later failure.
 */
export async function startJob(request, { correct, isAsking = () => false } = {}) {
  const job = await api.post("jobs", request);
  keep(WATCHED, { ...recall(WATCHED), [job.id]: job });
  return new Promise((resolve, reject) => {
    startedHere.set(job.id, { job, resolve, reject, correct, isAsking, isIdle: idleSinceNow() });
    poll();
  });
}

/** The function that takes a failed job's faults back to where they were typed, if there is one. */
export function correctionOf(job) {
  return startedHere.get(job.id)?.correct;
}

/** Stop a job. Unless it `keepsBest`, a search that is already stopping is ended with nothing. */
export async function cancelJob(job, keepsBest) {
  await api.remove(`jobs/${job.id}`, { keep: keepsBest });
  poll();
}

/** Stop showing a job that has ended. */
export function dismissJob(job) {
  startedHere.delete(job.id);
  keep(WATCHED, without(recall(WATCHED), [job.id]));
  poll();
}

async function poll() {
  clearTimeout(timer);
  pollCount += 1;
  const count = pollCount;
  const fromServer = await api.get("jobs").catch(() => null);
  // While jobs are under way, the runs are read again only when a job begins or ends.
  const statuses = fromServer?.map((job) => `${job.id} ${job.status} ${Boolean(job.stage)}`).join();
  if (fromServer && (statuses !== lastStatuses || !fromServer.some(isUnderWay))) {
    await refreshRuns().catch(() => {});
  }
  if (count !== pollCount) {
    return; // a later poll has newer news
  }
  lastStatuses = statuses;
  const jobs = fromServer ? takeNews(fromServer) : Object.values(recall(WATCHED) ?? {});
  onJobs(jobs, Boolean(fromServer));
  timer = setTimeout(poll, jobs.some(isUnderWay) ? BUSY_POLL_MS : IDLE_POLL_MS);
}

function takeNews(fromServer) {
  const own = Object.fromEntries([...startedHere].map(([id, { job }]) => [id, job]));
  const jobs = Object.values(updatedJobs({ ...own, ...recall(WATCHED) }, fromServer));
  const isAnyRunning = jobs.some((job) => job.status === JobStatus.RUNNING);
  const shown = jobs.filter((job) => !isSettledHere(job, isAnyRunning));
  keep(WATCHED, Object.fromEntries(shown.map((job) => [job.id, job])));
  return shown;
}

// Whether its end needs no card. A result opens by itself only for a planner who has just waited.
function isSettledHere(job, isAnyRunning) {
  const own = startedHere.get(job.id);
  if (!own) {
    return false;
  }
  const isRefused = job.status === JobStatus.FAILED && own.isAsking();
  const opens = Boolean(job.result) && own.isIdle();
  if (isRefused) {
    own.reject(refusalOfJob(job));
  } else if (!isBeingChecked(job, isAnyRunning)) {
    own.resolve();
  }
  if (opens) {
    goTo(runAddress(job.run));
  }
  return (isRefused || opens) && startedHere.delete(job.id);
}

function isBeingChecked({ status, stage }, isAnyRunning) {
  return status === JobStatus.QUEUED ? !isAnyRunning : status === JobStatus.RUNNING && !stage;
}

/** Why a job failed. */
export function refusalOfJob({ faults, error }) {
  return new Refusal(faults?.length > 0 ? faults : [{ message: error }]);
}
