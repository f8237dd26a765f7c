// What colour and width each link of a map gets, and the legend that explains it.
"use strict";

PL.scales = (() => {
  // Viridis without its palest end, which would vanish on white.
  const ramp = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#e3c800"];
  const plain = "#b9c3cc";
  const short = (value) => String(Number(value.toPrecision(3)));

  // Up to six classes, at rounded quantiles; a few distinct values each get a class of their own.
  function classes(values, whole, exact) {
    const sorted = Float64Array.from(values.filter((value) => value != null)).sort();
    const distinct = [...new Set(sorted)];
    const label = whole ? String : short;
    if ((exact && distinct.length <= ramp.length) || distinct.length < 2) return { cuts: distinct.slice(1), labels: distinct.map(label) };
    const pool = whole || (exact && distinct.length < 25) ? distinct : sorted;
    const quantiles = ramp.slice(1).map((_, i) => pool[Math.floor(((i + 1) * pool.length) / ramp.length)]);
    const digits = new Set(quantiles.map((q) => q.toPrecision(2))).size < quantiles.length ? 3 : 2;
    const cuts = [...new Set(quantiles.map((q) => (pool === distinct ? q : Number(q.toPrecision(digits)))))];
    const between = cuts.slice(1).map((cut, i) => (whole ? (cut - 1 > cuts[i] ? `${cuts[i]}–${cut - 1}` : `${cuts[i]}`) : `${label(cuts[i])} to ${label(cut)}`));
    return { cuts, labels: [`${whole ? "before" : "under"} ${label(cuts[0])}`, ...between, `${label(cuts.at(-1))} ${whole ? "on" : "and over"}`] };
  }

  const measures = {
    work: { name: "Year of work", title: () => "Year of work", unit: "" },
    pressure: { name: "Pressure", title: () => "Pressure (m)", unit: "m" },
    velocity: { name: "Velocity", title: () => "Velocity (m/s)", unit: "m/s" },
    diameter: { name: "Diameter", title: () => "Diameter (mm)", unit: "mm" },
    roughness: { name: "Roughness", title: (run) => ({ "H-W": "Roughness (Hazen-Williams C)", "C-M": "Roughness (Manning n)" })[run.formula] || "Roughness (mm)", unit: "" },
  };

  function valuesOf(measure, geometry, state, works) {
    if (measure === "work") {
      const years = new Map(works.filter((work) => work.action !== "omit").map((work) => [work.pipe, work.year]));
      return geometry.links.map((link) => years.get(link) ?? null);
    }
    if (!state) return geometry.links.map(() => null);
    if (measure !== "pressure") return state[measure];
    const at = (node) => (["reservoir", "tank"].includes(geometry.node_kinds[node]) ? null : state.pressure[node]);
    return geometry.links.map((_, i) => {
      const ends = [at(geometry.start[i]), at(geometry.end[i])].filter((value) => value != null);
      return ends.length && (state.diameter[i] != null || geometry.link_kinds[i] === "pump") ? Math.min(...ends) : null;
    });
  }

  // `reference` fixes the classes, so that a colour means the same in every year.
  function paint(measure, run, values, reference, worked) {
    const exact = !["pressure", "velocity"].includes(measure) && new Set(reference).size < 25;
    const { cuts, labels } = classes(exact || !reference.some((value) => value != null) ? reference.concat(values) : reference, measure === "work", exact);
    const colours = labels.map((_, i) => ramp[labels.length > 1 ? Math.round((i * (ramp.length - 1)) / (labels.length - 1)) : 2]);
    const classOf = (value) => cuts.filter((cut) => value >= cut).length;
    const some = worked.size < 0.6 * values.length;
    return {
      title: measures[measure].title(run),
      legend: [...labels.map((label, i) => [colours[i], label]), ...(values.includes(null) ? [[plain, measure === "work" ? "no work" : "none"]] : [])],
      styles: values.map((value, i) => ({ colour: value == null ? plain : colours[classOf(value)], weight: some && worked.has(i) ? 2 : value == null ? 0 : 1 })),
      describe: (i) => (values[i] == null ? "" : ` · ${values[i]} ${measures[measure].unit}`),
    };
  }

  function differences(geometry, comparison) {
    const [blue, orange, green] = PL.colours;
    const kinds = { pipe: [orange, "work in some runs only"], size: [blue, "differs in action or size"], year: ["#cc79a7", "differs in year only"], same: [green, "the same work in all"] };
    const kindOf = new Map(comparison.common.map((row) => [row.pipe, "same"]));
    for (const row of comparison.works) kindOf.set(row.pipe, row.differs === "pipe" || row.differs === "year" ? row.differs : "size");
    const kind = (i) => kinds[kindOf.get(geometry.links[i])];
    return {
      title: "Works",
      legend: [...Object.values(kinds), [plain, "no work"]],
      styles: geometry.links.map((_, i) => ({ colour: kind(i)?.[0] ?? plain, weight: kind(i) ? 2 : 0 })),
      describe: (i) => (kind(i) ? ` · ${kind(i)[1]}` : ""),
    };
  }

  return { measures, valuesOf, paint, differences };
})();
