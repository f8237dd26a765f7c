// Draws the report's maps and charts from the data in the file.
"use strict";

(() => {
  function fillById(id, content) {
    PL.fill(document.getElementById(id), content);
  }

  // `number` is the run's position in the report, which the IDs of its elements end in.
  function drawRun(run, number) {
    const note = PL.tag("p.message.note.controls", { hidden: true, role: "status" });
    const view = new PL.MapView(run, run.geometry, {
      years: PL.distinct(run.states.map((state) => state.year)),
      load: async ({ year, condition }) => worksAndState(run, year, condition),
      onPick: ({ kind, index }) => {
        note.hidden = false;
        if (kind === PL.ItemKind.NODE) {
          note.textContent = describeNode(
            run.geometry.nodes[index],
            view.shown.state.pressure[index],
            run.shown_in,
          );
        } else {
          note.textContent = reasonFor(run.geometry.links[index], number);
        }
      },
    });
    fillById(`map-${number}`, [view.element, note]);
    fillById(`charts-${number}`, PL.charts.ofRun(run));
  }

  function worksAndState(run, year, condition) {
    const states = run.states.filter((state) => state.year === year);
    return {
      works: run.works.filter((work) => work.year <= year),
      state: states.find((state) => state.family === condition) ?? states[0],
    };
  }

  function describeNode(node, pressure, units) {
    const shown = PL.units.rounded(pressure, units.pressure, PL.units.pressureDecimals(units));
    return `${node}: ${shown ?? "no"} ${units.pressure.symbol} of pressure.`;
  }

  // The reasons are already in the page, so the data need not repeat them.
  function reasonFor(pipe, runNumber) {
    const paragraphs = [...document.querySelectorAll(`#reasons-${runNumber} .reason`)];
    const reason = paragraphs.find((paragraph) => paragraph.dataset.pipe === pipe);
    return reason ? reason.textContent : `${pipe} has no work.`;
  }

  function drawComparison(comparison, geometry) {
    const map = new PL.NetworkMap(geometry);
    fillById("differences", map.element);
    map.show(PL.scales.byDifference(geometry, comparison));
    fillById("compared", PL.charts.ofComparison(comparison));
  }

  // A printed page has another width, and gives no time for observers to notice.
  function redrawAll() {
    for (const chart of document.querySelectorAll(".chart")) {
      chart.redraw();
    }
    for (const canvas of document.querySelectorAll("canvas")) {
      canvas.networkMap?.fit();
    }
  }

  const data = JSON.parse(document.getElementById("data").textContent);
  PL.MapRenderer.leastPixelRatio = 2;
  data.runs.forEach(drawRun);
  if (data.comparison) {
    drawComparison(data.comparison, data.runs[0].geometry);
  }
  matchMedia("print").addEventListener("change", redrawAll);
})();
