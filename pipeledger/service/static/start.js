// The page on which a study begins: from a dropped file, an example, or an earlier one.
"use strict";

(() => {
  const { tag, api } = PL;
  const MOST_EARLIER_STUDIES = 8;
  const HINT =
    "Or a study that you downloaded (.zip), or a study (.toml) with the files that it names.";

  /** The content of that page. */
  PL.startPage = async () => {
    const [earlier, examples] = await Promise.all([api.get("studies"), api.get("examples")]);
    const messages = tag("div");
    const invitation = "Pipeledger finds what to build or renew, and in which year, at least cost.";
    return [
      tag(
        "section.card",
        {},
        tag("h1", {}, "New study"),
        tag("p.soft", {}, invitation),
        dropZone(messages),
        messages,
      ),
      PL.card("Or try an example", examplesList(examples)),
      earlier.length > 0 && PL.card("Earlier studies", earlierList(earlier)),
    ];
  };

  function dropZone(messages) {
    const input = tag("input", { type: "file", multiple: true, "aria-label": "Choose files" });
    const take = (files) =>
      PL.attempt(input, messages, async () => {
        PL.fill(messages, tag("p.message.note", { role: "status" }, "Reading and solving it…"));
        const study = await api.upload([...files], "studies").finally(() => input.form.reset());
        location.hash = PL.studyAddress(study.id);
      });
    input.addEventListener("change", () => take(input.files));
    const words = [tag("b", {}, "Drop an EPANET network (.inp) here"), tag("p.soft", {}, HINT)];
    const zone = tag("form.drop", {}, words, input);
    const hover = (event) => {
      event.preventDefault();
      zone.classList.toggle("over", event.type === "dragover");
    };
    zone.addEventListener("dragover", hover);
    zone.addEventListener("dragleave", hover);
    zone.addEventListener("drop", (event) => {
      hover(event);
      take(event.dataTransfer.files);
    });
    return zone;
  }

  function examplesList(examples) {
    const messages = tag("div");
    const entry = ({ name, about }) => {
      const open = async () => {
        const study = await api.post(`examples/${encodeURIComponent(name)}`, {});
        location.hash = PL.studyAddress(study.id);
      };
      return [tag("dt", {}, PL.taskButton(name, messages, open)), tag("dd", {}, about)];
    };
    return [tag("dl.answers.examples", {}, examples.map(entry)), messages];
  }

  function earlierList(studies) {
    const entry = (study) => {
      const link = tag("a", { href: PL.studyAddress(study.id) }, PL.studyTitle(study));
      return tag(
        "li",
        {},
        link,
        " ",
        tag("span.soft.small", {}, Object.keys(study.files).join(", ")),
      );
    };
    return tag("ol", {}, studies.slice(0, MOST_EARLIER_STUDIES).map(entry));
  }
})();
