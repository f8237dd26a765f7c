// Starting a job from a run: a branch, a sweep, a change to one work, or a rebase.
"use strict";

PL.forms = (() => {
  const { tag, api, RunKind } = PL;
  const { field, inputField, checkboxField, nameField, timeLimitField } = PL.formParts;
  const { nameAndTimeLimit, splitList, openJobDialog } = PL.formParts;
  const MOST_FUTURES = 10_000; // as many as the service takes
  const USUAL_FUTURES = 100;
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
      inputField("Pin pipes", "pin", { placeholder: "P-7=replace:DN250@2035" }),
    ];
    return [
      tag("p.soft", {}, explanation),
      tag("div.fields", {}, numberFields, timeLimitField(run.time_limit)),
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

  /** Offer to plan a failing run again from its start, with the changes that it proposes. */
  function openNextStepDialog(run, changes) {
    const text = tag("textarea", { name: "set", rows: 3 }, changes.join("\n"));
    openJobDialog({
      title: `Branch ${run.run} from its start`,
      fields: [
        tag("p.soft", {}, "This sets the failure aside, and does not mend it."),
        field("Changes to the study", text),
        tag("div.fields", {}, nameField(), timeLimitField(run.time_limit)),
      ],
      submitLabel: "Start the branch",
      requestOf: (values) => ({
        kind: RunKind.BRANCH,
        run: run.run,
        year: run.start_year,
        set: splitList(values.set, "\n"),
        ...nameAndTimeLimit(values),
      }),
    });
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

  // A work of the timeline

  /**
   * Ask whether to move, pin or forbid a project's works, and branch their run to do so.
   * @param {{run: string, time_limit: ?number}} run
   * @param {object} mark As a `PL.Timeline` gives it, with the `year` at which it was left.
   */
  function openWorkDialog(run, mark, year) {
    const works = mark.works.filter(
      (work, i) => mark.works.findIndex((other) => other.asset === work.asset) === i,
    );
    const choice = (label, value, checked) =>
      checkboxField(label, "what", { type: "radio", value, checked });
    const box = (work, i) => checkboxField(work.asset, "work", { value: i, checked: true });
    openJobDialog({
      title: `${PL.capitalised(mark.text)} in ${mark.year}`,
      fields: [
        tag("p.soft", {}, `This makes a branch of ${run.run}, with the rest planned around it.`),
        works.length > 1 && tag("div.row.ticks", {}, works.map(box)),
        choice("Pin it to the year below", "year", true),
        inputField("Year", "year", { type: "number", value: year, required: true }),
        choice("Pin what is built, and leave the year open", "item"),
        choice("Forbid any work there", "forbid"),
        tag("div.fields", {}, nameField(), timeLimitField(run.time_limit)),
      ],
      submitLabel: "Start the branch",
      requestOf: (values, formData) => {
        const ticked = works.length > 1 ? formData.getAll("work").map((i) => works[i]) : works;
        const request = { kind: RunKind.BRANCH, run: run.run, ...nameAndTimeLimit(values) };
        return { ...request, ...rulingOn(ticked, values) };
      },
    });
  }

  function rulingOn(works, { what, year }) {
    if (works.length === 0) {
      throw new Error("Tick at least one of the works.");
    }
    if (what === "forbid") {
      return { forbid: works.map((work) => work.asset) };
    }
    const when = what === "year" ? `@${year}` : "";
    const pinOf = ({ asset, action, choice }) => `${asset}=${action}:${choice ?? ""}${when}`;
    return { pin: works.map(pinOf) };
  }

  // A rebase

  /** Ask for a corrected model and what was really built, and carry a run onto them. */
  function openRebaseDialog(run) {
    const builtHint = "A table of year, pipe, action and item. Leave it out if nothing was.";
    const year = { type: "number", placeholder: run.start_year };
    openJobDialog({
      title: `Carry ${run.run} onto a corrected model`,
      fields: [
        tag("p.soft", {}, "Keeps its assumptions, and changes as few works as is worth it."),
        inputField("Corrected network", "network", { type: "file", required: true }),
        inputField("What was really built", "built", { type: "file" }, builtHint),
        inputField("Year that the model describes", "year", year),
        tag("div.fields", {}, nameField(), timeLimitField(run.time_limit)),
      ],
      submitLabel: "Carry it over",
      requestOf: async (values) => {
        const uploaded = async (file) => (file.name ? (await api.upload([file]))[0] : undefined);
        return {
          kind: RunKind.REBASE,
          run: run.run,
          network: await uploaded(values.network),
          built: await uploaded(values.built),
          year: values.year ? Number(values.year) : undefined,
          ...nameAndTimeLimit(values),
        };
      },
    });
  }

  return {
    openBranchDialog,
    openNextStepDialog,
    openSweepDialog,
    openWorkDialog,
    openRebaseDialog,
  };
})();
