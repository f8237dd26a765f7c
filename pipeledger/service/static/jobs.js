// The jobs under way, each on a card above the runs.
"use strict";

PL.jobs = (() => {
  const { tag, api } = PL;
  const JobStatus = Object.freeze({ QUEUED: "queued", RUNNING: "running" }); // any other has ended
  const BUSY_POLL_MS = 500;
  const IDLE_POLL_MS = 8000;

  const container = document.getElementById("jobs");
  const cards = new Map(); // by job ID
  const startedHere = new Set(); // IDs of the jobs whose runs open when they are done
  let lastStatuses = "";
  let timer;

  /** Queue a job. Its run opens when it is done. */
  async function start(request) {
    const job = await api.post("jobs", request);
    startedHere.add(job.id);
    poll();
  }

  /** Bring the cards and the list of runs up to date, now and from time to time. */
  async function poll() {
    clearTimeout(timer);
    const jobs = await api.get("jobs").catch(() => []);
    const isBusy = jobs.some(isUnderWay);

    // While jobs are under way, the runs are read again only when a job begins or ends.
    const statuses = jobs.map((job) => `${job.id} ${job.status} ${Boolean(job.stage)}`).join();
    if (!isBusy || statuses !== lastStatuses) {
      await PL.sidebar.refreshRuns().catch(() => {});
    }
    lastStatuses = statuses;

    for (const job of jobs) {
      if (isUnderWay(job)) {
        showProgress(job);
      } else {
        showEnd(job);
      }
    }
    clearTimeout(timer); // another poll may have set it meanwhile
    timer = setTimeout(poll, isBusy ? BUSY_POLL_MS : IDLE_POLL_MS);
  }

  function isUnderWay(job) {
    return job.status === JobStatus.QUEUED || job.status === JobStatus.RUNNING;
  }

  function nameOf(job) {
    return job.run || job.kind;
  }

  async function cancel(jobId) {
    await api.remove(`jobs/${jobId}`);
    poll();
  }

  function addCard(jobId) {
    const title = tag("b");
    const stopButton = tag("button.link", { onclick: () => cancel(jobId) });
    const bar = tag("progress", { "aria-label": "Progress" });
    const stage = tag("p.small.soft");
    const element = tag("div.job", {}, tag("div.row", {}, title, stopButton), bar, stage);
    container.append(element);
    const card = { element, title, stopButton, bar, stage };
    cards.set(jobId, card);
    return card;
  }

  // A job's card is updated in place, so that its button keeps the keyboard's focus.
  function showProgress(job) {
    const { title, stopButton, bar, stage } = cards.get(job.id) ?? addCard(job.id);
    title.textContent = nameOf(job);
    stopButton.textContent = job.cancelling ? "Stop now" : "Cancel";
    stage.textContent = describeStage(job);
    if (job.total) {
      bar.max = job.total;
      bar.value = job.done;
    } else {
      bar.removeAttribute("value");
    }
  }

  function describeStage(job) {
    if (job.status === JobStatus.QUEUED) {
      return "Waiting for its turn";
    }
    const stage = job.stage || "Starting";
    return job.total ? `${stage}: ${job.done} of ${job.total}` : stage;
  }

  function showEnd(job) {
    const wasStartedHere = startedHere.delete(job.id);
    if (!wasStartedHere && !cards.has(job.id)) {
      return;
    }
    // A job can end before any poll has seen it under way.
    const { element } = cards.get(job.id) ?? addCard(job.id);
    cards.delete(job.id);
    if (job.error) {
      showFailure(job, element);
    } else {
      element.remove();
    }
    if (wasStartedHere && job.result) {
      location.hash = PL.runAddress(job.run);
    }
  }

  function showFailure(job, element) {
    PL.fill(
      element,
      tag("b", {}, `${nameOf(job)} failed`),
      PL.errorMessage({ message: job.error }),
      tag("button.link", { onclick: () => element.remove() }, "Dismiss"),
    );
  }

  return { start, poll };
})();
