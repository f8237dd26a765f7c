// Charts of a model against its readings. A check has the model as given, and a calibration both.

import { capitalised, fill, labelledSelect, tag } from "./dom.js";
import { chartCard, chartOf, Colour, escapeText, line } from "./plot.js";
import { Sensed } from "./terms.js";

const SECONDS_PER_HOUR = 3600;
const SENSORS_IN_REPORT = 6;
const ROW_HEIGHT_PX = 26; // of a cohort
const AXIS_HEIGHT_PX = 90;
const MODELS = Object.freeze({
  before: { name: "As given", colour: Colour.ORANGE },
  after: { name: "As fitted", colour: Colour.BLUE },
});

/** The unit in which a sensor's readings are shown. */
export function unitOfSensor({ kind }, units) {
  return { [Sensed.LEVEL]: units.length, [Sensed.FLOW]: units.flow }[kind] ?? units.pressure;
}

/** Such as "J-12, pressure", or "J-12, in the test of J-14". */
export function sensorName({ asset, kind, hydrant }) {
  return hydrant ? `${asset}, in the test of ${hydrant}` : `${asset}, ${kind}`;
}

const modelsOf = (sensors) => Object.entries(MODELS).filter(([key]) => key in sensors[0].error);

// A flow's error is in another unit, so meters come after the gauges.
function worstFirst(sensors) {
  const size = ({ error }) => Math.abs(error.before ?? 0);
  const isMeter = ({ kind }) => Number(kind === Sensed.FLOW);
  return sensors.toSorted((one, other) => isMeter(one) - isMeter(other) || size(other) - size(one));
}

const loggersOf = (run) => worstFirst(run.sensors.filter(({ hydrant }) => !hydrant));

/** The model against each pressure that was logged, and against each of a hydrant test. */
export function fitCards(run) {
  return [
    fitCard(run, Sensed.PRESSURE, "Logged pressures"),
    fitCard(run, Sensed.TEST, "Hydrant tests"),
  ];
}

function fitCard(run, kind, title) {
  const sensors = run.sensors.filter((sensor) => sensor.kind === kind);
  if (sensors.length === 0) {
    return null;
  }
  const rows = sensors.flatMap((sensor) => sensor.readings.map((one) => ({ ...one, sensor })));
  const traces = modelsOf(sensors).map(([key, model]) => {
    const known = rows.filter((row) => row[key] != null);
    const errors = known.map((row) => ({ ...row, error: row[key] - row.measured }));
    return line(errors, {
      x: "measured",
      y: "error",
      ...model,
      mode: "markers",
      marker: { color: model.colour, size: 6, opacity: 0.7 },
      hovertext: known.map((row) => escapeText(sensorName(row.sensor))),
    });
  });
  const unit = run.shown_in.pressure;
  return chartCard({
    title: `${title}: the model's error`,
    traces,
    xTitle: "Measured",
    xUnit: unit,
    yTitle: "Model less measured",
    yUnit: unit,
    layout: { hovermode: "closest", showlegend: true },
  });
}

function sensorChart(sensor, units) {
  const rows = sensor.readings.map((one) => ({ ...one, hour: one.time / SECONDS_PER_HOUR }));
  const marker = { color: Colour.BLACK, size: 5 };
  const measured = { x: "hour", y: "measured", name: "Measured", mode: "markers", marker };
  return {
    title: sensorName(sensor),
    traces: [
      ...modelsOf([sensor]).map(([y, model]) => line(rows, { x: "hour", y, ...model })),
      line(rows, measured),
    ],
    xTitle: "Hours into the model's run",
    yTitle: capitalised(sensor.kind),
    yUnit: unitOfSensor(sensor, units),
  };
}

/** A card for each of the loggers that the model as given misses most. */
export function worstSensorCards(run) {
  const worst = loggersOf(run).slice(0, SENSORS_IN_REPORT);
  return worst.map((sensor) => chartCard(sensorChart(sensor, run.shown_in)));
}

/** A card in which any logger can be chosen, or null. Its `show` takes an asset's ID. */
export function loggersCard(run) {
  const loggers = loggersOf(run);
  if (loggers.length === 0) {
    return null;
  }
  const chart = tag("div");
  const draw = (position) => fill(chart, chartOf(sensorChart(loggers[position], run.shown_in)));
  const choices = loggers.map((sensor, position) => [String(position), sensorName(sensor)]);
  const select = labelledSelect("Sensor", choices, draw);
  const element = tag("section.card", {}, tag("h2", {}, "Readings by sensor"), select, chart);
  element.show = (asset) => {
    const position = loggers.findIndex((sensor) => sensor.asset === asset);
    if (position >= 0) {
      select.querySelector("select").value = String(position);
      draw(position);
    }
  };
  draw(0);
  return element;
}

/** Each cohort's factor, within its range. */
export function cohortsCard({ cohorts }) {
  const trace = (name, colour, isTold) => {
    const own = cohorts.filter(({ told }) => told === isTold);
    const rows = own.map((one) => ({ ...one, cohort: escapeText(one.cohort) }));
    const range = {
      array: own.map(({ most, factor }) => most - factor),
      arrayminus: own.map(({ least, factor }) => factor - least),
      color: colour,
    };
    return line(rows, { x: "factor", y: "cohort", name, colour, mode: "markers", error_x: range });
  };
  const card = chartCard({
    title: "Each cohort's factor, and its 90 % range",
    traces: [
      trace("Told by the readings", Colour.BLUE, true),
      trace("Still mostly a guess", Colour.ORANGE, false),
    ],
    xTitle: "Factor on the model's roughness",
    yTitle: "Cohort",
    layout: {
      hovermode: "closest",
      showlegend: true,
      yaxis: { type: "category", categoryorder: "category descending" },
    },
  });
  const height = AXIS_HEIGHT_PX + ROW_HEIGHT_PX * cohorts.length;
  card.querySelector(".chart").style.minHeight = `${height}px`;
  return card;
}
