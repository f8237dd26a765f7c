// Starting jobs: a branch, a sweep, or a new study.
"use strict";

PL.forms = (() => {
  const { tag, api, RunKind } = PL;
  const LONGEST_NAME = 100; // characters
  const MOST_FUTURES = 10_000; // as many as the service takes
  const USUAL_FUTURES = 100;
  const ID_DIGITS_SHOWN = 6;
  // Rounding to these significant digits hides the binary error of scaling by 100.
  const DIGITS_SHOWN = 10;
  const DIGITS_SENT = 12;
  const CONVERTED_DECIMALS = 3;

  // The study keys that a branch has a field for. A field shows its key's value times `scale`,
  // or else in the run's unit of a `quantity`.
  const BRANCH_NUMBERS = Object.freeze([
    { key: "demand.growth", label: "Demand growth (% a year)", scale: 100 },
    { key: "horizon.interest_rate", label: "Interest (% a year)", scale: 100 },
    { key: "tariff.escalation", label: "Tariff rise (% a year)", scale: 100 },
    { key: "horizon.budget", label: "Yearly budget", scale: 1 },
    { key: "limits.min_pressure", label: "Least pressure", quantity: "pressure" },
  ]);
  const UPLOAD_HINT =
    "The study (.toml) with the network, catalog and tables that it names; up to 64 MB. " +
    "The command “pipeledger init town.inp” writes a first study.";

  // Fields and forms

  function field(label, control, hint) {
    return tag(
      "label.field",
      {},
      tag("span", {}, label),
      control,
      hint && tag("span.soft.small", {}, hint),
    );
  }

  function inputField(label, name, attributes, hint) {
    return field(label, tag("input", { name, ...attributes }), hint);
  }

  function choiceField(label, name, choices) {
    return field(label, tag("select", { name }, PL.options(choices)));
  }

  function checkboxField(label, name) {
    return tag("label.field", {}, tag("input", { name, type: "checkbox" }), ` ${label}`);
  }

  function nameField() {
    return inputField("Name", "name", { maxlength: LONGEST_NAME, placeholder: "automatic" });
  }

  function timeLimitField() {
    return inputField("Time limit (s)", "time_limit", {
      type: "number",
      min: 1,
      placeholder: "none",
    });
  }

  // A blank field is left out of the request, since JSON drops what is undefined.
  function nameAndTimeLimit(values) {
    return { name: values.name || undefined, time_limit: Number(values.time_limit) || undefined };
  }

  function splitList(text, separator) {
    return text
      .split(separator)
      .map((part) => part.trim())
      .filter(Boolean);
  }

  // `onSubmit` is async, and gets the fields' `values` by name, the same as `formData`, and the
  // element for `messages`, which shows its failure.
  function makeForm({ fields, submitLabel, onSubmit, otherButton }) {
    const messages = tag("div");
    const submitButton = tag("button.primary", { type: "submit" }, submitLabel);
    const form = tag("form", {}, fields, messages, tag("div.row", {}, submitButton, otherButton));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      const formData = new FormData(form);
      const values = Object.fromEntries(formData);
      PL.attempt(submitButton, messages, () => onSubmit({ values, formData, messages }));
    });
    return form;
  }

  // `requestOf` turns the fields' values into a job's request.
  function openJobDialog({ title, fields, submitLabel, requestOf }) {
    const dialog = tag("dialog", { "aria-label": title, onclose: () => dialog.remove() });
    const form = makeForm({
      fields,
      submitLabel,
      onSubmit: async ({ values }) => {
        await PL.jobs.start(requestOf(values));
        dialog.close();
      },
      otherButton: tag("button", { type: "button", onclick: () => dialog.close() }, "Close"),
    });
    PL.fill(dialog, tag("h2", {}, title), form);
    document.body.append(dialog);
    dialog.showModal();
  }

  // A branch

  /** Ask what to change, and branch a run at a moment: `{ year }` or `{ step }`. */
  function openBranchDialog(run, moment) {
    const when = moment.year != null ? `in ${moment.year}` : `at step ${moment.step}`;
    openJobDialog({
      title: `Branch ${run.run} ${when}`,
      fields: branchFields(run, moment),
      submitLabel: "Start the branch",
      requestOf: (values) => ({
        kind: RunKind.BRANCH,
        run: run.run,
        ...moment,
        set: [...changedNumbers(run, values), ...splitList(values.set, "\n")],
        forbid: splitList(values.forbid, ";"),
        pin: splitList(values.pin, ";"),
        ...nameAndTimeLimit(values),
      }),
    });
  }

  function branchFields(run, moment) {
    const explanation =
      moment.year != null
        ? `Everything before ${moment.year} stays as it is. Your changes apply from then on.`
        : `The search carries on from step ${moment.step}, with your changes.`;
    const numberFields = BRANCH_NUMBERS.map((number) => {
      const value = shownAssumption(run, number);
      const unit = unitOf(run, number);
      const label = unit ? PL.units.label(number.label, unit) : number.label;
      return inputField(label, number.key, { type: "number", step: "any", value });
    });
    const pipeFields = [
      inputField("Forbid pipes", "forbid", { placeholder: "P-12; P-40" }),
      inputField("Pin pipes", "pin", { placeholder: "P-7=DN250" }),
    ];
    return [
      tag("p.soft", {}, explanation),
      tag("div.fields", {}, numberFields, timeLimitField()),
      otherChangesField(run),
      tag("div.fields", {}, pipeFields),
      nameField(),
    ];
  }

  function otherChangesField(run) {
    let placeholder = "horizon.crew_km_per_year = 3";
    let hint = "One study key a line.";
    if (!PL.units.areMetric(run.shown_in)) {
      placeholder = "limits.max_velocity = 8 ft/s";
      hint += " Give each value its unit: a plain number is metric.";
    }
    return field("Other changes", tag("textarea", { name: "set", rows: 2, placeholder }), hint);
  }

  // The unit of one of `BRANCH_NUMBERS`, if it has one.
  function unitOf(run, { quantity }) {
    return quantity && run.shown_in[quantity];
  }

  // A run's assumption as its field shows it, or "" if it is not a single number.
  function shownAssumption(run, number) {
    const value = run.assumptions[number.key];
    if (typeof value !== "number") {
      return "";
    }
    const unit = unitOf(run, number);
    const shown = unit ? PL.units.rounded(value, unit, CONVERTED_DECIMALS) : value * number.scale;
    return String(roundTo(shown, DIGITS_SHOWN));
  }

  // KEY=VALUE for each number that the user has changed.
  function changedNumbers(run, values) {
    const changed = BRANCH_NUMBERS.filter((number) => {
      const entered = values[number.key];
      return entered !== "" && entered !== shownAssumption(run, number);
    });
    return changed.map((number) => `${number.key}=${studyValue(run, number, values[number.key])}`);
  }

  // What was entered in a field, as a study would give it: "0.03", or "40 psi".
  function studyValue(run, number, entered) {
    const value = roundTo(entered / (number.scale ?? 1), DIGITS_SENT);
    const unit = unitOf(run, number);
    return unit && !PL.units.areMetric(run.shown_in) ? `${value} ${unit.symbol}` : value;
  }

  function roundTo(value, digits) {
    return Number(value.toPrecision(digits));
  }

  // A sweep

  /** Ask for the number of futures, and try a run's plan in them. */
  function openSweepDialog(run) {
    const count = {
      type: "number",
      min: 1,
      max: MOST_FUTURES,
      value: USUAL_FUTURES,
      required: true,
    };
    openJobDialog({
      title: `Try ${run.run} in many futures`,
      fields: [
        tag("p.soft", {}, "Tries this plan under sampled growth, ageing, tariff and interest."),
        inputField("Futures", "samples", count),
        checkboxField("Also make a plan for each future (slower)", "replan"),
        nameField(),
      ],
      submitLabel: "Start the sweep",
      requestOf: (values) => ({
        kind: RunKind.SWEEP,
        run: run.run,
        samples: Number(values.samples),
        fixed: !values.replan,
        name: values.name || undefined,
      }),
    });
  }

  // A new study

  /** The page on which a study is uploaded, or chosen from earlier uploads, and then run. */
  async function newStudyPage() {
    const [earlierStudies, methods] = await Promise.all([api.get("studies"), api.get("methods")]);
    const secondStep = tag("div");
    const showLaunch = (study) => PL.fill(secondStep, study && launchCard(study, methods));
    const files = { type: "file", multiple: true, required: true };
    const uploadForm = makeForm({
      fields: inputField("Study and its files", "files", files, UPLOAD_HINT),
      submitLabel: "Upload and check",
      onSubmit: async ({ formData }) => {
        PL.fill(secondStep);
        showLaunch(await api.post("studies", formData));
      },
    });
    const chooser = earlierStudies.length > 0 && studyChooser(earlierStudies, showLaunch);
    return [
      tag("section.card", {}, tag("h1", {}, "New study")),
      PL.card("1. Upload", uploadForm, chooser),
      secondStep,
    ];
  }

  function studyChooser(studies, showLaunch) {
    const choices = studies.map(({ id, study }) => [
      id,
      `${study} (${id.slice(0, ID_DIGITS_SHOWN)})`,
    ]);
    const choose = (id) => showLaunch(studies.find((study) => study.id === id));
    const select = PL.select("Or use one uploaded before:", [["", "choose"], ...choices], choose);
    return tag("p", {}, select);
  }

  function launchCard(study, methods) {
    const started = "Started. Its progress shows beside the runs, and it opens when it is done.";
    const form = makeForm({
      fields: launchFields(study, methods),
      submitLabel: "Start",
      onSubmit: async ({ values, messages }) => {
        await PL.jobs.start({
          ...chosenJob(study, values),
          study: study.id,
          scenario: values.scenario || undefined,
          ...nameAndTimeLimit(values),
        });
        PL.fill(messages, tag("p.message.good", { role: "status" }, started));
      },
    });
    return PL.card(`2. Run ${study.study}`, form);
  }

  function launchFields(study, methods) {
    const isNetwork = !study.building;
    return [
      study.notices.map((notice) => tag("p.message.note", {}, notice)),
      tag(
        "div.fields",
        {},
        isNetwork && choiceField("What to do", "what", jobChoices(methods)),
        choiceField("Scenario", "scenario", [["", "The study itself"], ...study.scenarios]),
        nameField(),
        timeLimitField(),
      ),
      isNetwork && checkboxField("In a design, let a pipe be made of two sizes", "split"),
    ];
  }

  // The service's policies, and then its methods. Each value is a kind of job and then a name.
  function jobChoices(methods) {
    const ofKind = (kind, labelOf) =>
      methods
        .filter((method) => method.kind === kind)
        .map((method) => [`${kind} ${method.name}`, labelOf(method)]);
    return [
      ...ofKind(RunKind.PLAN, (policy) => `Plan: ${policy.summary}`),
      ...ofKind(RunKind.DESIGN, (method) => `Design all at once: ${method.name}`),
    ];
  }

  // The kind of job, with the options that only it has.
  function chosenJob(study, values) {
    if (study.building) {
      return { kind: RunKind.PLUMBING };
    }
    const [kind, policyOrMethod] = values.what.split(" ");
    if (kind === RunKind.PLAN) {
      return { kind, policy: policyOrMethod };
    }
    return { kind, method: policyOrMethod, split: Boolean(values.split) };
  }

  return { openBranchDialog, openSweepDialog, newStudyPage };
})();
