// Talking to the service.
"use strict";

PL.api = (() => {
  function url(path, query = {}) {
    const pairs = Object.entries(query).flatMap(([key, value]) => [value].flat().filter((one) => one != null).map((one) => [key, one]));
    return `/api/${path}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
  }

  async function request(address, options) {
    const response = await fetch(address, options).catch(() => {
      throw new Error("The server does not answer. Check that `pipeledger serve` is still running.");
    });
    if (response.ok) return response;
    const { detail } = await response.json().catch(() => ({ detail: `The server failed (${response.status}). Its log says why.` }));
    throw new Error(Array.isArray(detail) ? detail.map((fault) => `${fault.loc.at(-1)}: ${fault.msg}`).join("\n") : detail);
  }

  const sending = (body) => (body instanceof FormData ? { method: "POST", body } : { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } });

  return {
    run: (name, part = "") => `runs/${encodeURIComponent(name)}${part && `/${part}`}`,
    get: async (path, query) => (await request(url(path, query))).json(),
    post: async (path, body) => (await request(url(path), sending(body))).json(),
    remove: (path) => request(url(path), { method: "DELETE" }),
    // Fetched first, so that a refusal shows as a message and not as a saved file.
    async save(name, path, query, body) {
      const href = URL.createObjectURL(await (await request(url(path, query), body && sending(body))).blob());
      PL.h("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    },
  };
})();

PL.problem = (error) => PL.h("p.message.bad", { role: "alert" }, error.message);

// Runs an action for a control, which waits meanwhile; a failure shows in `place`.
PL.attempt = async (control, place, action) => {
  PL.fill(place);
  control.setAttribute("aria-busy", true);
  control.disabled = true;
  try {
    await action();
  } catch (error) {
    PL.fill(place, PL.problem(error));
  }
  control.disabled = false;
  control.removeAttribute("aria-busy");
};

PL.runLink = (name) => `#/run/${encodeURIComponent(name)}`;
