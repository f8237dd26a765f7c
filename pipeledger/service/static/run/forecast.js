// A forecast of breaks: its findings, its map, its charts, and all its mains.

import { card, fill, labelledSelect, tag } from "../../../reports/assets/dom.js";
import { forecastCharts } from "../../../reports/assets/forecast.js";
import { NetworkMap } from "../../../reports/assets/map.js";
import { byMeasure, byPayingYear, Measure, valuesOf } from "../../../reports/assets/scales.js";
import { ItemKind } from "../../../reports/assets/terms.js";
import { quantityText } from "../../../reports/assets/units.js";
import { itemOf } from "../core/address.js";
import { latestOnly } from "../core/feedback.js";
import { finderForm } from "../core/finder.js";
import { address, viewSetter } from "../core/state.js";
import { foldedCard, numberColumn, table, textColumn, unitColumn } from "../core/table.js";
import { exportButton, reportButton } from "./exports.js";
import { detailsPanel, reasonsFor } from "./inspector.js";
import { studyButton } from "./summary.js";
import { assumptionsCard } from "./tables.js";

const TABLE_FORMATS = Object.freeze(["xlsx", "csv"]);
const LAYER_FORMATS = Object.freeze(["gpkg", "geojson"]);
const NO_MAP = "The register of mains has no lines, so there is no map, and no export for a GIS.";
const COLOURS = Object.freeze([
  ["breaks", "Break risk"],
  ["pays", "Year from which replacing pays"],
]);

/** The content of its page. `geometry` is null if its mains have no lines. */
export function forecastPage(run, geometry) {
  const first = address().view;
  const setOwnView = viewSetter();
  const details = detailsPanel("Pick a main to see why it is expected to break.");
  const showLatest = latestOnly((content) => fill(details, content));
  const explain = (pipe) => {
    setOwnView({ asset: `${ItemKind.LINK}:${pipe}` });
    showLatest(async () => [tag("h2", {}, `Main ${pipe}`), await reasonsFor(run.run, pipe)]);
  };
  const map = geometry && mapOf(run, geometry, { explain, first, setOwnView });
  const choose = (pipe) => {
    map?.reveal(pipe);
    explain(pipe);
  };
  const asked = run.mains.find(({ pipe }) => first.asset === `${ItemKind.LINK}:${pipe}`);
  if (asked) {
    choose(asked.pipe);
  }
  const mains = mainsCard(run, { first, setOwnView }, (pipe) => {
    choose(pipe);
    details.focus();
  });
  const notices = run.remarks.notices.map((text) => tag("p.message.note", {}, text));
  return [
    summary(run, Boolean(geometry)),
    tag("div.workbench", {}, map?.element ?? mains, details),
    map && mains,
    tag("div.pair", {}, forecastCharts(run.drawn)),
    foldedCard("How the records were read", notices),
    assumptionsCard(run),
  ];
}

function summary(run, hasMap) {
  const messages = tag("div");
  const formats = hasMap ? [...TABLE_FORMATS, ...LAYER_FORMATS] : TABLE_FORMATS;
  const buttons = [
    studyButton(run, messages),
    reportButton([run.run], messages),
    exportButton(run, formats, messages),
  ];
  const title = tag("div", {}, tag("h1", {}, run.run), tag("p.soft", {}, "A forecast of breaks"));
  return tag(
    "section.card",
    {},
    tag("div.row.title", {}, title, tag("div.row", {}, buttons)),
    messages,
    run.remarks.findings.map((text) => tag("p", {}, text)),
    run.remarks.warnings.map(([{ text }]) => tag("p.message.warn", {}, text)),
    !hasMap && tag("p.soft.small", {}, NO_MAP),
  );
}

function mapOf(run, geometry, { explain, first, setOwnView }) {
  const onPick = ({ index }) => explain(geometry.links[index]);
  const map = new NetworkMap(geometry, onPick, ItemKind.LINK);
  const colourBy = (colour) => {
    const rates = new Map(run.mains.map((main) => [main.pipe, main.rate_per_km]));
    const rated = { ...run, break_rates: geometry.links.map((main) => rates.get(main)) };
    const values = valuesOf(Measure.BREAKS, geometry, null, [], rated);
    const byRate = () => byMeasure(Measure.BREAKS, run, values, values, new Set());
    map.show(colour === "pays" ? byPayingYear(geometry, run.mains) : byRate());
  };
  const onColour = (colour) => {
    colourBy(colour);
    setOwnView({ colour });
  };
  const find = (item) => {
    map.reveal(item);
    onPick(item);
  };
  colourBy(first.colour);
  const select = labelledSelect("Colour by", COLOURS, onColour, first.colour);
  const controls = tag("div.row.controls", {}, select, finderForm(geometry, find, ItemKind.LINK));
  const reveal = (pipe) => {
    const item = itemOf(`${ItemKind.LINK}:${pipe}`, geometry);
    return item ? map.reveal(item) : map.select(null);
  };
  return { element: tag("section.card", { "aria-label": "Map" }, controls, map.element), reveal };
}

function mainsCard(run, { first, setOwnView }, choose) {
  const pays = (main) => main.pays_in != null;
  const shortest = quantityText(run.shortest_job_m, run.shown_in.length, 0);
  const filters = new Map([
    ["", ["all mains", () => true]],
    ["pays", ["those whose replacing pays", pays]],
    [
      "jobs",
      [`the same, from ${shortest} long`, (one) => pays(one) && one.length_m >= run.shortest_job_m],
    ],
  ]);
  const body = tag("div");
  const draw = (mains) => {
    const [, isWanted] = filters.get(mains) ?? filters.get("");
    const options = { search: address().view.find, onSearch: (find) => setOwnView({ find }) };
    fill(body, table(run.mains.filter(isWanted), columnsOf(run, choose), "None.", options));
  };
  const onFilter = (mains) => {
    setOwnView({ mains });
    draw(mains);
  };
  draw(first.mains);
  const choices = [...filters].map(([name, [label]]) => [name, label]);
  const select = labelledSelect("Show", choices, onFilter, first.mains);
  return card("Mains, those that break most first", tag("p", {}, select), body);
}

function columnsOf(run, choose) {
  const button = ({ pipe }) => tag("button.link", { onclick: () => choose(pipe) }, pipe);
  return [
    { heading: "Main", key: "pipe", value: button },
    textColumn("Street", "street"),
    textColumn("Material", "material"),
    textColumn("Laid", "install_year"),
    unitColumn("Length", "length_m", run.shown_in.length, 0),
    numberColumn("Breaks so far", "breaks", 0),
    numberColumn("Expected in 5 years", "expected_in_5_years", 2),
    textColumn("Renewal pays in", "pays_in"),
  ];
}
