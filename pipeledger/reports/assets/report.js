// Draws the report's maps and charts from the data in the file.
"use strict";

(() => {
  const { runs, comparison } = JSON.parse(document.getElementById("data").textContent);
  const place = (id, content) => document.getElementById(id) && PL.fill(document.getElementById(id), content);
  PL.sharpness = 2;

  runs.forEach((run, i) => {
    const load = async ({ year, condition }) => ({
      state: run.states.find((state) => state.year === year && state.family === condition) || run.states.find((state) => state.year === year),
      works: run.works.filter((work) => work.year <= year),
    });
    const reason = PL.h("p.message.note.controls", { hidden: true, role: "status" });
    const onpick = ({ kind, index }) => {
      const told = [...document.querySelectorAll(`#reasons-${i} .reason`)].find((p) => p.dataset.pipe === run.geometry.links[index]);
      const pressure = () => `${run.geometry.nodes[index]}: ${view.shown.state.pressure[index] ?? "no"} m of pressure.`;
      Object.assign(reason, { hidden: false, textContent: kind === "node" ? pressure() : told?.textContent ?? `${run.geometry.links[index]} has no work.` });
    };
    const view = new PL.MapView(run, run.geometry, { years: [...new Set(run.states.map((state) => state.year))], load, onpick });
    place(`map-${i}`, [view.element, reason]);
    place(`charts-${i}`, PL.charts.ofRun(run));
  });

  if (comparison) {
    const map = new PL.NetworkMap(runs[0].geometry);
    place("differences", map.element);
    map.show(PL.scales.differences(runs[0].geometry, comparison));
    place("compared", PL.charts.ofComparison(comparison));
  }

  // A printed page has another width, and gives no time for observers to notice.
  matchMedia("print").addEventListener("change", () => {
    document.querySelectorAll(".chart").forEach((chart) => chart.redraw());
    document.querySelectorAll("canvas").forEach((canvas) => canvas.networkMap?.fit());
  });
})();
