// Talking to the service, and showing what it refuses.
"use strict";

// Paths are relative to /api/. Every request rejects with an Error whose message is for the user.
PL.api = (() => {
  const DOWNLOAD_LIFETIME_MS = 60_000; // the time that the browser gets to save a fetched file

  /** The path of a run, or of one part of it such as "network". */
  function runPath(name, part) {
    const path = `runs/${encodeURIComponent(name)}`;
    return part ? `${path}/${part}` : path;
  }

  /** Fetch JSON. In `query`, an array repeats its key, and null or undefined leaves it out. */
  async function get(path, query) {
    const response = await request(urlOf(path, query));
    return response.json();
  }

  /** Send a FormData as it is, or anything else as JSON, and give the JSON that comes back. */
  async function post(path, body) {
    const response = await request(urlOf(path), postOptions(body));
    return response.json();
  }

  /** Send files. By default they are only kept, and each comes back as a reference to it. */
  function upload(files, path = "files") {
    const body = new FormData();
    files.forEach((file) => body.append("files", file));
    return post(path, body);
  }

  /** Send a DELETE request. */
  function remove(path) {
    return request(urlOf(path), { method: "DELETE" });
  }

  /**
   * Save a response as a file. It is fetched first, so that a refusal shows as a message and not
   * as a saved file. With a `body`, the request is a POST. Gives the file's notices.
   */
  async function save(fileName, path, query, body) {
    const response = await request(urlOf(path, query), body ? postOptions(body) : {});
    const href = URL.createObjectURL(await response.blob());
    PL.tag("a", { href, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFETIME_MS);
    return JSON.parse(response.headers.get("Pipeledger-Notices") ?? "[]");
  }

  function urlOf(path, query = {}) {
    const parameters = new URLSearchParams();
    for (const [key, valueOrValues] of Object.entries(query)) {
      const values = [valueOrValues].flat().filter((value) => value != null);
      values.forEach((value) => parameters.append(key, value));
    }
    const search = parameters.toString();
    return search ? `/api/${path}?${search}` : `/api/${path}`;
  }

  function postOptions(body) {
    if (body instanceof FormData) {
      return { method: "POST", body };
    }
    const headers = { "Content-Type": "application/json" };
    return { method: "POST", body: JSON.stringify(body), headers };
  }

  async function request(url, options) {
    let response;
    try {
      response = await fetch(url, options);
    } catch {
      throw new Error(
        "The server does not answer. Check that `pipeledger serve` is still running.",
      );
    }
    if (!response.ok) {
      throw await refusalOf(response);
    }
    return response;
  }

  // That of a study's form also has `faults`, which say which field each problem is of.
  async function refusalOf(response) {
    let refusal;
    try {
      refusal = await response.json();
    } catch {
      return new Error(`The server failed (${response.status}). Its log says why.`);
    }
    const { detail, faults } = refusal;
    // A request that does not fit its schema gets a list, with an entry for each faulty field.
    if (Array.isArray(detail)) {
      return new Error(detail.map((fault) => `${fault.loc.at(-1)}: ${fault.msg}`).join("\n"));
    }
    return Object.assign(new Error(detail), { faults });
  }

  return { runPath, get, post, upload, remove, save };
})();

/** An alert with the `message` of an error. */
PL.errorMessage = (error) => PL.tag("p.message.bad", { role: "alert" }, error.message);

/** Run an async task while its control is disabled. A failure shows in the element `messages`. */
PL.attempt = async (control, messages, task) => {
  PL.fill(messages);
  control.setAttribute("aria-busy", true);
  control.disabled = true;
  try {
    await task();
  } catch (error) {
    PL.fill(messages, PL.errorMessage(error));
  }
  control.disabled = false;
  control.removeAttribute("aria-busy");
};

/** A button that runs a task through `PL.attempt`. `selector` is as `PL.tag` takes it. */
PL.taskButton = (label, messages, task, selector = "button") => {
  const button = PL.tag(selector, { onclick: () => PL.attempt(button, messages, task) }, label);
  return button;
};

/** The address of a run's page. */
PL.runAddress = (name) => `#/run/${encodeURIComponent(name)}`;

/** The address of an uploaded study's page. */
PL.studyAddress = (id) => `#/study/${id}`;

/** What an uploaded study goes by: its own title, or else its network's name. */
PL.studyTitle = (study) =>
  study.title ?? Object.keys(study.files).find((name) => /\.inp$/i.test(name)) ?? study.study;
