// Draws the report's timelines, maps and charts from the data in the file.
"use strict";

(() => {
  // What fits on the board's page, where each further run makes a row taller.
  const BOARD_ROWS = Object.freeze({ alone: 8, shared: 6 });

  function fillById(id, content) {
    PL.fill(document.getElementById(id), content);
  }

  // `number` is the run's position in the report, which the IDs of its elements end in.
  function drawRun(run, number) {
    const note = PL.tag("p.message.note.controls", { hidden: true, role: "status" });
    const view = PL.MapView.ofOwnStates(run, {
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
    if (run.fire) {
      const options = { measure: PL.Measure.FIRE_FLOW, year: run.start_year };
      fillById(`fire-${number}`, PL.MapView.ofOwnStates(run, options).element);
    }
    const charts = [PL.charts.frontCard(run), PL.service.charts(run), PL.charts.ofRun(run)];
    fillById(`charts-${number}`, charts);
    if (run.timeline) {
      fillById(`timeline-${number}`, new PL.Timeline(run.timeline).element);
    }
  }

  // The first run's works, and every run's timeline.
  function drawBoard(run, timeline) {
    const { geometry } = run;
    const map = new PL.NetworkMap(geometry);
    fillById("board-map", map.element);
    map.show(boardColouring(run), [], geometry.equipment);
    if (timeline) {
      const mostRows = timeline.runs.length > 1 ? BOARD_ROWS.shared : BOARD_ROWS.alone;
      const options = { mostRows, favoursFirst: true };
      fillById("board-timeline", new PL.Timeline(timeline, options).element);
    }
  }

  // A design has no years to tell apart, and so shows its sizes.
  function boardColouring(run) {
    const { geometry, works } = run;
    if (run.timeline) {
      return PL.scales.byUrgency(geometry, works, run.first_later_year);
    }
    const measure = PL.Measure.DIAMETER;
    const values = PL.scales.valuesOf(measure, geometry, run.states[0], works, run);
    const pipes = new Set(works.filter(PL.isBuilt).map((work) => work.pipe));
    const built = [...geometry.links.keys()].filter((link) => pipes.has(geometry.links[link]));
    return PL.scales.byMeasure(measure, run, values, values, new Set(built));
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
    if (comparison.timeline) {
      fillById("timelines", new PL.Timeline(comparison.timeline).element);
    }
    fillById("compared", PL.charts.ofComparison(comparison));
  }

  // With many runs or long names it can outgrow its least height, which on paper is one sheet.
  function fitBoardToItsSheet() {
    const board = document.querySelector(".board");
    if (board) {
      board.style.zoom = "";
      const sheet = parseFloat(getComputedStyle(board).minHeight);
      board.style.zoom = sheet > 0 ? Math.min(sheet / board.offsetHeight, 1) : "";
    }
  }

  // A printed page has another width, and gives no time for observers to notice.
  function redrawAll() {
    fitBoardToItsSheet();
    for (const chart of document.querySelectorAll(".chart")) {
      chart.redraw();
    }
    for (const canvas of document.querySelectorAll("canvas")) {
      canvas.networkMap?.fit();
    }
  }

  const data = JSON.parse(document.getElementById("data").textContent);
  PL.MapRenderer.leastPixelRatio = 2;
  if (data.runs.length > 0) {
    drawBoard(data.runs[0], (data.comparison ?? data.runs[0]).timeline);
  }
  data.runs.forEach(drawRun);
  data.forecasts.forEach((forecast, number) =>
    fillById(`forecast-${number}`, PL.forecastCharts(forecast)),
  );
  if (data.comparison) {
    drawComparison(data.comparison, data.runs[0].geometry);
  }
  matchMedia("print").addEventListener("change", redrawAll);
})();
