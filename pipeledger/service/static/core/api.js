// Talking to the service.

import { tag } from "../../../reports/assets/dom.js";
import { Refusal } from "./feedback.js";

// Paths are relative to /api/. Every request rejects with a `Refusal`.
const DOWNLOAD_LIFETIME_MS = 60_000; // the time that the browser gets to save a fetched file

/** The path of a run, or of one part of it such as "network". */
export function runPath(name, part) {
  const path = `runs/${encodeURIComponent(name)}`;
  return part ? `${path}/${part}` : path;
}

/** Fetch JSON. In `query`, an array repeats its key, and null or undefined leaves it out. */
export async function get(path, query) {
  const response = await request(urlOf(path, query));
  return response.json();
}

/** Send a FormData as it is, or anything else as JSON, and give the JSON that comes back. */
export async function post(path, body, query) {
  const response = await request(urlOf(path, query), postOptions(body));
  return response.json();
}

/** Send files. By default they are only kept, and each comes back as a reference to it. */
export function upload(files, path = "files") {
  const body = new FormData();
  files.forEach((file) => body.append("files", file));
  return post(path, body);
}

/** A reference to a file that has been sent, or undefined if there is no file. */
export async function uploaded(file) {
  return file && (await upload([file]))[0];
}

/** Send a DELETE request. */
export function remove(path, query) {
  return request(urlOf(path, query), { method: "DELETE" });
}

/**
 * Save a response as a file. It is fetched first, so that a refusal shows as a message and not
 * as a saved file. With a `body`, the request is a POST. Gives its `name` and `notices`.
 * With no `fileName`, it gets the one that the service gives it.
 */
export async function save(fileName, path, query, body) {
  const response = await request(urlOf(path, query), body ? postOptions(body) : {});
  const href = URL.createObjectURL(await response.blob());
  const stated = /filename\*=UTF-8''(.*)/.exec(response.headers.get("Content-Disposition"));
  const name = fileName ?? decodeURIComponent(stated[1]);
  tag("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFETIME_MS);
  return { name, notices: JSON.parse(response.headers.get("Pipeledger-Remarks") ?? "[]") };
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
    throw new Refusal([{ message: "The server does not answer. Check that it is still running." }]);
  }
  if (!response.ok) {
    throw await refusalOf(response);
  }
  return response;
}

async function refusalOf(response) {
  const failed = `The server failed (${response.status}). Its log says why.`;
  const { detail = failed, faults } = await response.json().catch(() => ({}));
  return new Refusal(faults ?? [{ message: detail }]);
}
