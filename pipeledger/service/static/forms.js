// Starting jobs: a branch, a sweep, or a new study.
"use strict";

PL.forms = (() => {
  const { h, api } = PL;
  const field = (label, control, hint) => h("label.field", {}, h("span", {}, label), control, hint && h("span.soft.small", {}, hint));
  const input = (name, more) => h("input", { name, ...more });
  const choice = (name, options) => h("select", { name }, options.map(([value, text]) => h("option", { value }, text)));
  const list = (text, separator) => text.split(separator).map((part) => part.trim()).filter(Boolean);
  const limit = () => field("Time limit (s)", input("time_limit", { type: "number", min: 1, placeholder: "none" }));
  const named = () => field("Name", input("name", { maxlength: 100, placeholder: "automatic" }));
  const common = (values) => ({ name: values.name || undefined, time_limit: Number(values.time_limit) || undefined });

  function form(action, fields, submit, ...buttons) {
    const messages = h("div");
    const go = h("button.primary", { type: "submit" }, action);
    const element = h("form", { onsubmit: (event) => {
      event.preventDefault();
      PL.attempt(go, messages, () => submit(Object.fromEntries(new FormData(element)), element, messages));
    } }, fields, messages, h("div.row", {}, go, buttons));
    return element;
  }

  function ask(title, action, fields, order) {
    const submit = async (values) => { await PL.sidebar.start(order(values)); dialog.close(); };
    const back = h("button", { type: "button", onclick: () => dialog.close() }, "Close");
    const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, h("h2", {}, title), form(action, fields, submit, back));
    document.body.appendChild(dialog).showModal();
  }

  function branch(run, at) {
    const rates = [["demand.growth", "Demand growth (% a year)"], ["horizon.interest_rate", "Interest (% a year)"], ["tariff.escalation", "Tariff rise (% a year)"]];
    const now = (key, scale) => (typeof run.assumptions[key] === "number" ? String(Number((run.assumptions[key] * scale).toPrecision(10))) : "");
    const numbers = [...rates.map(([key, label]) => [key, label, 100]), ["horizon.budget", "Yearly budget", 1], ["limits.min_pressure", "Least pressure (m)", 1]];
    const fields = [
      h("p.soft", {}, at.year != null ? `Everything before ${at.year} stays as it is. Your changes apply from then on.` : `The search carries on from step ${at.step}, with your changes.`),
      h("div.fields", {}, numbers.map(([key, label, scale]) => field(label, input(key, { type: "number", step: "any", value: now(key, scale) }))), limit()),
      field("Other changes", h("textarea", { name: "set", rows: 2, placeholder: "horizon.crew_km_per_year = 3" }), "One study key a line."),
      h("div.fields", {}, field("Forbid pipes", input("forbid", { placeholder: "P-12; P-40" })), field("Pin pipes", input("pin", { placeholder: "P-7=DN250" }))),
      named(),
    ];
    ask(`Branch ${run.run} ${at.year != null ? `in ${at.year}` : `at step ${at.step}`}`, "Start the branch", fields, (values) => {
      const changed = numbers.filter(([key, , scale]) => values[key] !== "" && values[key] !== now(key, scale));
      const set = [...changed.map(([key, , scale]) => `${key}=${Number((values[key] / scale).toPrecision(12))}`), ...list(values.set, "\n")];
      return { kind: "branch", run: run.run, ...at, set, forbid: list(values.forbid, ";"), pin: list(values.pin, ";"), ...common(values) };
    });
  }

  function sweep(run) {
    const fields = [
      h("p.soft", {}, "Tries this plan under sampled growth, ageing, tariff and interest."),
      field("Futures", input("samples", { type: "number", min: 1, max: 10000, value: 100, required: true })),
      h("label.field", {}, input("replan", { type: "checkbox" }), " Also make a plan for each future (slower)"),
      named(),
    ];
    ask(`Try ${run.run} in many futures`, "Start the sweep", fields, (values) => (
      { kind: "sweep", study_of: run.run, run: run.run, scenario: run.scenario, set: run.overrides, samples: Number(values.samples), fixed: !values.replan, name: values.name || undefined }
    ));
  }

  function launch(study) {
    const kinds = [["plan optimal", "Plan: each work in its best year"], ["plan reactive", "Plan: mend each year as it fails"],
      ...["search", "gradient", "granados", "nlp", "lp"].map((method) => [`design ${method}`, `Design all at once: ${method}`])];
    const fields = [
      study.notices.map((notice) => h("p.message.note", {}, notice)),
      h("div.fields", {}, !study.building && field("What to do", choice("what", kinds)),
        field("Scenario", choice("scenario", [["", "The study itself"], ...study.scenarios.map((name) => [name, name])])), named(), limit()),
      !study.building && h("label.field", {}, input("split", { type: "checkbox" }), " In a design, let a pipe be made of two sizes"),
    ];
    return PL.card(`2. Run ${study.study}`, form("Start", fields, async (values, _, messages) => {
      const [kind, how] = (values.what || "plumbing").split(" ");
      const own = { plan: { policy: how }, design: { method: how, split: !!values.split } }[kind];
      await PL.sidebar.start({ kind, study: study.id, scenario: values.scenario || undefined, ...own, ...common(values) });
      PL.fill(messages, h("p.message.good", { role: "status" }, "Started. Its progress shows beside the runs, and it opens when it is done."));
    }));
  }

  async function newStudy() {
    const next = h("div");
    const earlier = await api.get("studies");
    const files = field("Study and its files", input("files", { type: "file", multiple: true, required: true }),
      "The study (.toml) with the network, catalog and tables that it names; up to 64 MB. The command “pipeledger init town.inp” writes a first study.");
    const upload = form("Upload and check", files, async (_, element) => { PL.fill(next); PL.fill(next, launch(await api.post("studies", new FormData(element)))); });
    const again = earlier.length > 0 && h("p", {}, PL.select("Or use one uploaded before:", [["", "choose"], ...earlier.map((study) => [study.id, `${study.study} (${study.id.slice(0, 6)})`])],
      (id) => PL.fill(next, id && launch(earlier.find((study) => study.id === id)))));
    return [h("section.card", {}, h("h1", {}, "New study")), PL.card("1. Upload", upload, again), next];
  }

  return { branch, sweep, newStudy };
})();
