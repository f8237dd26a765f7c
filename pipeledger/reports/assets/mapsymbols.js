// A map's signs for reservoirs, tanks, pumps, valves and works on equipment.

import { distinct, tag } from "./dom.js";
import { Colour } from "./plot.js";
import { NodeKind } from "./terms.js";

const INK = "#16222e";
const WATER = Colour.SKY;
const RADIUS_PX = 6;
const WORK_RADIUS_PX = 10;
const OUTLINE_PX = 1.3;
const WORK_OUTLINE_PX = 3;
const PUMP_ARROW_SHARE = 0.62; // of its circle
const TANK_WIDTH_SHARE = 0.8; // of its height
const LEGEND_PX = 24;
const LEGEND_PIXEL_RATIO = 2;

function paint(pen, fill, outline = INK, width = OUTLINE_PX) {
  if (fill) {
    pen.fillStyle = fill;
    pen.fill();
  }
  pen.strokeStyle = outline;
  pen.lineWidth = width;
  pen.stroke();
  pen.beginPath();
}

function polygon(pen, corners) {
  corners.forEach(([x, y]) => pen.lineTo(x, y));
  pen.closePath();
}

// Each draws its sign around (0, 0).
const SIGNS = Object.freeze({
  reservoir(pen) {
    pen.rect(-RADIUS_PX, -RADIUS_PX, 2 * RADIUS_PX, 2 * RADIUS_PX);
    paint(pen, INK, "#fff");
  },
  tank(pen) {
    const halfWidth = TANK_WIDTH_SHARE * RADIUS_PX;
    pen.rect(-halfWidth, -RADIUS_PX, 2 * halfWidth, 2 * RADIUS_PX);
    paint(pen, "#fff");
    pen.rect(-halfWidth, -RADIUS_PX / 2, 2 * halfWidth, RADIUS_PX + RADIUS_PX / 2);
    paint(pen, WATER);
  },
  pump(pen) {
    const arm = PUMP_ARROW_SHARE * RADIUS_PX;
    pen.arc(0, 0, RADIUS_PX, 0, 2 * Math.PI);
    paint(pen, "#fff");
    polygon(pen, [
      [-arm / 2, -arm],
      [arm, 0],
      [-arm / 2, arm],
    ]);
    paint(pen, INK, INK, 1 / 2);
  },
  valve(pen) {
    const height = TANK_WIDTH_SHARE * RADIUS_PX;
    polygon(pen, [
      [-RADIUS_PX, -height],
      [RADIUS_PX, height],
      [RADIUS_PX, -height],
      [-RADIUS_PX, height],
    ]);
    paint(pen, "#fff");
  },
  work(pen) {
    pen.arc(0, 0, WORK_RADIUS_PX, 0, 2 * Math.PI);
    paint(pen, null, Colour.ORANGE, WORK_OUTLINE_PX);
  },
});
// What some actions add to the network. Any work on equipment also gets a ring.
const SIGN_OF_ACTION = Object.freeze({
  booster: "pump",
  new_tank: "tank",
  reducing_valve: "valve",
});

/** The sign for a kind of node or link, or undefined if it has none. */
export function signOf(kind) {
  const sign = kind === NodeKind.SUPPLY ? NodeKind.RESERVOIR : kind;
  return Object.hasOwn(SIGNS, sign) ? sign : undefined;
}

/** The signs that stand for a work on equipment. */
export function signsOfWork({ action }) {
  return [SIGN_OF_ACTION[action], "work"].filter(Boolean);
}

/** Draw a sign at a point of the screen. */
export function drawSign(pen, sign, [x, y]) {
  pen.save();
  pen.translate(x, y);
  pen.beginPath();
  SIGNS[sign](pen);
  pen.restore();
}

/** An entry for each sign that a map has. */
export function signsLegend(geometry, equipment) {
  const kinds = distinct([...geometry.node_kinds, ...geometry.link_kinds]).filter(signOf);
  const ofWorks = equipment.flatMap(signsOfWork);
  return distinct([...kinds, ...ofWorks]).map((kind) => {
    const size = LEGEND_PIXEL_RATIO * LEGEND_PX;
    const canvas = tag("canvas", { width: size, height: size, "aria-hidden": "true" });
    const pen = canvas.getContext("2d");
    pen.scale(LEGEND_PIXEL_RATIO, LEGEND_PIXEL_RATIO);
    drawSign(pen, signOf(kind), [LEGEND_PX / 2, LEGEND_PX / 2]);
    return tag("span", {}, canvas, kind === "work" ? "work on equipment" : kind);
  });
}
