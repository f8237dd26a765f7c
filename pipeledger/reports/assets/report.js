// Draws the report's timelines, maps and charts from the data in the file.

import { comparisonCharts, frontCard, runCharts } from "./charts.js";
import { card, fill, tag } from "./dom.js";
import { forecastCharts } from "./forecast.js";
import { NetworkMap } from "./map.js";
import { MapRenderer } from "./maprenderer.js";
import { MapView } from "./mapview.js";
import { FitColour, FitMap } from "./fitmap.js";
import { cohortsCard, fitCards, worstSensorCards } from "./readings.js";
import { runningCharts, timetablesCard } from "./running.js";
import { byDifference, byMeasure, byUrgency, Measure, valuesOf } from "./scales.js";
import { serviceCharts } from "./service.js";
import { isBuilt, ItemKind } from "./terms.js";
import { Timeline } from "./timeline.js";
import { pressureDecimals, roundedIn } from "./units.js";
import { waterCharts } from "./water.js";

// What fits on the board's page, where each further run makes a row taller.
const BOARD_ROWS = Object.freeze({ alone: 8, shared: 6 });

function fillById(id, content) {
  fill(document.getElementById(id), content);
}

// `number` is the run's position in the report, which the IDs of its elements end in.
function drawRun(run, number) {
  const note = tag("p.message.note.controls", { hidden: true, role: "status" });
  const view = MapView.ofOwnStates(run, {
    onPick: ({ kind, index }) => {
      note.hidden = false;
      if (kind === ItemKind.NODE) {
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
    const options = { first: { colour: Measure.FIRE_FLOW, year: run.start_year } };
    fillById(`fire-${number}`, MapView.ofOwnStates(run, options).element);
  }
  if (run.water_ages) {
    const options = { first: { colour: Measure.WATER_AGE } };
    fillById(`age-${number}`, MapView.ofOwnStates(run, options).element);
  }
  if (run.losses) {
    const options = { first: { colour: Measure.LOSSES, year: run.start_year } };
    fillById(`losses-${number}`, MapView.ofOwnStates(run, options).element);
  }
  if (run.hours_of_supply) {
    const options = { first: { colour: Measure.HOURS_OF_SUPPLY, year: run.start_year } };
    fillById(`supply-${number}`, MapView.ofOwnStates(run, options).element);
  }
  fillById(`timetables-${number}`, timetablesCard(run));
  const cards = [frontCard, serviceCharts, waterCharts, runningCharts, runCharts];
  fillById(
    `charts-${number}`,
    cards.map((cardsOf) => cardsOf(run)),
  );
  if (run.timeline) {
    fillById(`timeline-${number}`, new Timeline(run.timeline).element);
  }
}

// The first run's works, and every run's timeline.
function drawBoard(run, timeline) {
  const { geometry } = run;
  const map = new NetworkMap(geometry);
  fillById("board-map", map.element);
  map.show(boardColouring(run), [], geometry.equipment);
  if (timeline) {
    const mostRows = timeline.runs.length > 1 ? BOARD_ROWS.shared : BOARD_ROWS.alone;
    const options = { mostRows, favoursFirst: true };
    fillById("board-timeline", new Timeline(timeline, options).element);
  }
}

// A design has no years to tell apart, and so shows its sizes.
function boardColouring(run) {
  const { geometry, works } = run;
  if (run.timeline) {
    return byUrgency(geometry, works, run.first_later_year);
  }
  const measure = Measure.DIAMETER;
  const values = valuesOf(measure, geometry, run.states[0], works, run);
  const pipes = new Set(works.filter(isBuilt).map((work) => work.pipe));
  const built = [...geometry.links.keys()].filter((link) => pipes.has(geometry.links[link]));
  return byMeasure(measure, run, values, values, new Set(built));
}

function describeNode(node, pressure, units) {
  const shown = roundedIn(pressure, units.pressure, pressureDecimals(units));
  return `${node}: ${shown ?? "no"} ${units.pressure.symbol} of pressure.`;
}

// The reasons are already in the page, so the data need not repeat them.
function reasonFor(pipe, runNumber) {
  const paragraphs = [...document.querySelectorAll(`#reasons-${runNumber} .reason`)];
  const reason = paragraphs.find((paragraph) => paragraph.dataset.pipe === pipe);
  return reason ? reason.textContent : `${pipe} has no work.`;
}

function drawCalibration(run, number) {
  const mapOf = (title, colour) => {
    const own = card(title, new FitMap(run, run.geometry, { colour }).element);
    own.classList.add("whole");
    return own;
  };
  fillById(`calibration-${number}`, [
    mapOf("Errors on the map", FitColour.BEFORE),
    mapOf("What was fitted", FitColour.CHANGE),
    tag("div.pair", {}, fitCards(run), cohortsCard(run), worstSensorCards(run)),
  ]);
}

function drawComparison(comparison, geometry) {
  const map = new NetworkMap(geometry);
  fillById("differences", map.element);
  map.show(byDifference(geometry, comparison));
  if (comparison.timeline) {
    fillById("timelines", new Timeline(comparison.timeline).element);
  }
  fillById("compared", comparisonCharts(comparison));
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
MapRenderer.leastPixelRatio = 2;
if (data.runs.length > 0) {
  drawBoard(data.runs[0], (data.comparison ?? data.runs[0]).timeline);
}
data.runs.forEach(drawRun);
data.forecasts.forEach((forecast, number) =>
  fillById(`forecast-${number}`, forecastCharts(forecast)),
);
data.calibrations.forEach(drawCalibration);
if (data.comparison) {
  drawComparison(data.comparison, data.runs[0].geometry);
}
matchMedia("print").addEventListener("change", redrawAll);
