// Starting any kind of run from a saved study.
"use strict";

(() => {
  const { tag, api, RunKind } = PL;
  const { inputField, choiceField, checkboxField, nameField, timeLimitField } = PL.formParts;
  const { nameAndTimeLimit, openJobDialog } = PL.formParts;
  const PERCENT = 100;

  /** Ask what to do with a study, as `GET /api/studies/{id}` gives it, and start that. */
  PL.openLaunchDialog = async (study) => {
    const what = choiceField("What to do", "what", jobChoices(study, await api.get("methods")));
    const options = {
      [RunKind.PLAN]: tag("div", {}, safetyFields(study)),
      [RunKind.DESIGN]: checkboxField("Let a pipe be made of two sizes", "split"),
      [RunKind.FORECAST]: inputField("Use the records up to the year", "until", { type: "number" }),
    };
    const showOwnOptions = () => {
      const [chosen] = what.querySelector("select").value.split(" ");
      for (const [kind, element] of Object.entries(options)) {
        element.hidden = kind !== chosen;
      }
    };
    what.addEventListener("change", showOwnOptions);
    showOwnOptions();
    openJobDialog({
      title: "Start a run",
      fields: [
        what,
        choiceField("Scenario", "scenario", [["", "The study itself"], ...study.scenarios]),
        Object.values(options),
        tag("div.fields", {}, nameField(), timeLimitField()),
      ],
      submitLabel: "Start",
      requestOf: (values, formData) => ({
        study: study.id,
        scenario: values.scenario || undefined,
        ...nameAndTimeLimit(values),
        ...chosenJob(values, formData),
      }),
    });
  };

  function safetyFields(study) {
    const share = { type: "number", min: 1, max: PERCENT, step: "any", placeholder: "such as 90" };
    return [
      study.scenarios.map((name) =>
        checkboxField(`Hold in ${name} too`, "across", { value: name }),
      ),
      inputField("Hold in this share of sampled futures (%)", "reliability", share),
      checkboxField("Give later works triggers in place of years", "adaptive"),
    ];
  }

  // Each value is a kind of job, and then the name of any policy or method.
  function jobChoices(study, methods) {
    if (study.building) {
      return [[RunKind.PLUMBING, "Route and size the building's pipes"]];
    }
    const ofKind = (kind, labelOf) =>
      methods
        .filter((method) => method.kind === kind)
        .map((method) => [`${kind} ${method.name}`, labelOf(method)]);
    const onNetwork = [
      ...ofKind(RunKind.PLAN, (policy) => `Plan: ${policy.summary}`),
      ...ofKind(RunKind.DESIGN, (method) => `Design all at once: ${method.name}`),
      [RunKind.FRONT, "Find what more money buys in resilience"],
    ];
    const onRecords = [[RunKind.FORECAST, "Forecast breaks from the records"]];
    return [...(study.network ? onNetwork : []), ...(study.has_records ? onRecords : [])];
  }

  // The kind of job, with the options that only it has.
  function chosenJob(values, formData) {
    const [kind, policyOrMethod] = values.what.split(" ");
    switch (kind) {
      case RunKind.PLAN:
        return { kind, policy: policyOrMethod, ...chosenSafety(values, formData) };
      case RunKind.DESIGN:
        return { kind, method: policyOrMethod, split: Boolean(values.split) };
      case RunKind.FORECAST:
        return { kind, until: Number(values.until) || undefined, time_limit: undefined };
      default:
        return { kind };
    }
  }

  function chosenSafety(values, formData) {
    if (values.adaptive && !values.reliability) {
      throw new Error("Triggers need a share of sampled futures to hold in. Fill that in.");
    }
    return {
      across: formData.getAll("across"),
      reliability: values.reliability / PERCENT || undefined,
      adaptive: Boolean(values.adaptive),
    };
  }
})();
