// Drawing a network on a canvas. One path for each colour keeps a city's network fluid.

import { Crowding } from "./maplayout.js";
import { drawSign, signsOfWork } from "./mapsymbols.js";
import { Colour } from "./plot.js";
import { LineWeight } from "./scales.js";
import { Action, ItemKind, NodeKind, nodeName } from "./terms.js";
import { meet } from "./viewport.js";

/**
 * @typedef {object} Scene What a map shows.
 * @property {?Colouring} colouring
 * @property {number[]} failingNodes
 * @property {number[]} route The links of a highlighted route.
 * @property {?{kind: string, index: number}} selected
 * @property {{kind: string, index: number}[]} marked Items that a finding is about.
 * @property {object[]} equipment The works on equipment that are in service.
 * @property {boolean} showsBackground
 * @property {?object} basemap Has `draw(pen, viewport)`.
 */

const Shape = Object.freeze({ CIRCLE: "circle", DIAMOND: "diamond" });
const COLOURS = Object.freeze({
  selection: "#ffd166",
  routeHalo: "#f5b8d9",
  routeLine: "#c2378a",
  node: "#33424f",
  failing: Colour.RED,
  outline: "#fff",
  linkLabel: "#0b5d8f",
  nodeLabel: "#16222e",
  labelHalo: "#fffd",
});
const BACKGROUND_OPACITY = 0.55;

// The more links are in view, the finer they and their nodes are drawn.
const LINK_WIDTH_PX = Object.freeze({ usual: 3, crowded: 1.6, dense: 0.9 });
const EXTRA_WIDTH_PX = Object.freeze({ bold: 3, route: 8, selection: 13 });
const FAINT_WIDTH_SHARE = 0.75;
const ROUTE_LINE_WIDTH_PX = 3;
const RADIUS_PX = Object.freeze({
  large: 5.5,
  dot: 2,
  sparseJunction: 3.5,
  fixture: 5,
  failing: 7,
  crowdedFailing: 4,
  selection: 11,
  marked: 14,
});
const LABEL_PX = Object.freeze({ font: 12, height: 14, gap: 4, right: 8, up: 7, halo: 3 });

/** Draws scenes of one `MapLayout` on one canvas. */
export class MapRenderer {
  /** The least number of canvas pixels to a CSS pixel. More make a printed map sharp. */
  static leastPixelRatio = 1;
  #grouped = null;

  /** `backgroundImage` is null if the study has none. */
  constructor(canvas, layout, backgroundImage) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.layout = layout;
    this.backgroundImage = backgroundImage;
  }

  /** Clear the canvas and draw a {@link Scene} that has a colouring. */
  draw(scene) {
    this.#clear();
    if (scene.showsBackground) {
      scene.basemap?.draw(this.pen, this.layout.viewport);
    }
    if (scene.showsBackground && this.backgroundImage?.naturalWidth) {
      this.#drawBackground();
    }
    this.#drawMarked(scene.marked);
    this.#drawLinks(scene);
    this.#drawNodes(scene);
    this.#drawSigns(scene.equipment);
    if (this.layout.linksInView < Crowding.LABELLED) {
      this.#drawLabels();
    }
  }

  // Setting a canvas's size clears it, and resets its pen.
  #clear() {
    const { canvas, pen } = this;
    const { width, height } = this.layout.viewport;
    const pixelRatio = Math.max(window.devicePixelRatio, MapRenderer.leastPixelRatio);
    canvas.width = width * pixelRatio;
    canvas.height = height * pixelRatio;
    pen.scale(pixelRatio, pixelRatio);
    pen.lineCap = "round";
    pen.lineJoin = "round";
    pen.font = `${LABEL_PX.font}px ${getComputedStyle(canvas).fontFamily}`;
  }

  #drawBackground() {
    const { pen, layout } = this;
    const bounds = backgroundBounds(layout);
    const [left, top] = layout.viewport.toScreen([bounds.left, bounds.top]);
    const [right, bottom] = layout.viewport.toScreen([bounds.right, bounds.bottom]);
    pen.globalAlpha = BACKGROUND_OPACITY;
    pen.drawImage(this.backgroundImage, left, top, right - left, bottom - top);
    pen.globalAlpha = 1;
  }

  #drawLinks({ colouring, route, selected }) {
    const { linksInView } = this.layout;
    const width = normalWidth(linksInView);
    const widthByWeight = {
      [LineWeight.FAINT]: width * FAINT_WIDTH_SHARE,
      [LineWeight.NORMAL]: width,
      [LineWeight.BOLD]: width + EXTRA_WIDTH_PX.bold,
    };
    this.#stroke(route, COLOURS.routeHalo, width + EXTRA_WIDTH_PX.route);
    if (selected?.kind === ItemKind.LINK) {
      this.#stroke([selected.index], COLOURS.selection, width + EXTRA_WIDTH_PX.selection);
    }
    for (const { links, colour, weight } of this.#groupsOf(colouring)) {
      this.#stroke(links, colour, widthByWeight[weight]);
    }
    // In a crowd the halo is hidden under other links, so the route is also drawn on top.
    if (linksInView > Crowding.CROWDED) {
      this.#stroke(route, COLOURS.routeLine, ROUTE_LINE_WIDTH_PX);
    }
  }

  // Panning and zooming draw one colouring many times.
  #groupsOf(colouring) {
    if (this.#grouped?.colouring !== colouring) {
      this.#grouped = { colouring, groups: groupByStyle(colouring.styles) };
    }
    return this.#grouped.groups;
  }

  #drawNodes({ colouring, failingNodes, selected }) {
    const { linksInView } = this.layout;
    const hasRoom = linksInView < Crowding.CROWDED;
    if (selected?.kind === ItemKind.NODE) {
      this.#mark([selected.index], COLOURS.selection, RADIUS_PX.selection);
    }
    if (hasRoom) {
      const radius = linksInView < Crowding.SPARSE ? RADIUS_PX.sparseJunction : RADIUS_PX.dot;
      this.#mark(this.#nodesOf([NodeKind.JUNCTION]), COLOURS.node, radius);
    }
    const fixtureRadius = hasRoom ? RADIUS_PX.fixture : RADIUS_PX.dot;
    this.#mark(this.#nodesOf([NodeKind.FIXTURE]), COLOURS.node, fixtureRadius);
    const failingRadius = hasRoom ? RADIUS_PX.failing : RADIUS_PX.crowdedFailing;
    this.#drawDots(colouring, fixtureRadius, failingRadius);
    this.#mark(failingNodes, COLOURS.failing, failingRadius, Shape.DIAMOND);
  }

  #drawDots({ dots = [] }, radius, boldRadius) {
    for (const { nodes, colour, isBold, isLarge } of dots) {
      const shape = isBold ? Shape.DIAMOND : Shape.CIRCLE;
      const usual = isBold ? boldRadius : radius;
      this.#mark(nodes, colour, isLarge ? RADIUS_PX.large : usual, shape);
    }
  }

  #drawMarked(items) {
    const { pen, layout } = this;
    pen.beginPath();
    for (const item of items) {
      addShape(pen, Shape.CIRCLE, layout.itemOnScreen(item), RADIUS_PX.marked);
    }
    pen.fillStyle = COLOURS.selection;
    pen.fill();
  }

  #drawSigns(equipment) {
    const { pen, layout } = this;
    for (const { path } of equipment.filter((work) => work.action === Action.NEW_MAIN)) {
      pen.beginPath();
      path.forEach((point) => pen.lineTo(...layout.viewport.toScreen(point)));
      pen.strokeStyle = Colour.ORANGE;
      pen.lineWidth = LINK_WIDTH_PX.usual;
      pen.stroke();
    }
    for (const landmark of layout.landmarks) {
      drawSign(pen, landmark.sign, layout.itemOnScreen(landmark));
    }
    for (const work of equipment) {
      for (const sign of signsOfWork(work)) {
        drawSign(pen, sign, layout.middleOnScreen(work.path));
      }
    }
  }

  #nodesOf(kinds) {
    const nodeKinds = this.layout.geometry.node_kinds;
    return [...nodeKinds.keys()].filter((node) => kinds.includes(nodeKinds[node]));
  }

  #stroke(links, colour, width) {
    const { pen } = this;
    const { viewport, paths, linkBounds } = this.layout;
    const inView = viewport.bounds;
    const [left, top] = viewport.toScreen([0, 0]);
    const { scale } = viewport;
    pen.beginPath();
    for (const link of links.filter((one) => meet(linkBounds[one], inView))) {
      const path = paths[link];
      pen.moveTo(left + scale * path[0][0], top - scale * path[0][1]);
      for (let i = 1; i < path.length; i++) {
        pen.lineTo(left + scale * path[i][0], top - scale * path[i][1]);
      }
    }
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.stroke();
  }

  #mark(nodes, colour, radius, shape = Shape.CIRCLE) {
    const { pen, layout } = this;
    pen.beginPath();
    for (const node of nodes) {
      const centre = layout.nodeOnScreen(node);
      if (layout.viewport.shows(centre)) {
        addShape(pen, shape, centre, radius);
      }
    }
    pen.fillStyle = colour;
    pen.fill();
    if (shape !== Shape.CIRCLE) {
      pen.strokeStyle = COLOURS.outline;
      pen.lineWidth = 1;
      pen.stroke();
    }
  }

  // Fixtures come first, and then links. A label that would overlap an earlier one is left out.
  #drawLabels() {
    const { pen, layout } = this;
    const written = [];
    const write = (text, [x, y], colour) => {
      if (!text || !layout.viewport.shows([x, y])) {
        return;
      }
      const width = pen.measureText(text).width + LABEL_PX.gap;
      const box = { x: Math.min(x, layout.viewport.width - width - LABEL_PX.right), y, width };
      if (!written.some((other) => overlap(box, other))) {
        written.push(box);
        writeWithHalo(pen, text, [box.x + LABEL_PX.right, y - LABEL_PX.up], colour);
      }
    };
    const writeNode = (id, node) =>
      write(nodeName(layout.geometry, id), layout.nodeOnScreen(node), COLOURS.nodeLabel);
    const { nodes, links, fixtures = {} } = layout.geometry;
    Object.keys(fixtures).forEach((id) => writeNode(id, nodes.indexOf(id)));
    links.forEach((id, link) => write(id, layout.linkMiddle(link), COLOURS.linkLabel));
    nodes.forEach(writeNode);
  }
}

// An image with no extent of its own is stretched over the network.
function backgroundBounds(layout) {
  const { extent } = layout.geometry.background;
  if (!extent) {
    return layout.bounds();
  }
  const [left, bottom, right, top] = extent;
  return { left, bottom, right, top };
}

function normalWidth(linksInView) {
  if (linksInView > Crowding.DENSE) {
    return LINK_WIDTH_PX.dense;
  }
  return linksInView > Crowding.CROWDED ? LINK_WIDTH_PX.crowded : LINK_WIDTH_PX.usual;
}

// The links of each weight and colour, the faintest first.
function groupByStyle(styles) {
  const groups = new Map();
  for (const [link, { colour, weight }] of styles.entries()) {
    const key = `${weight}${colour}`;
    if (!groups.has(key)) {
      groups.set(key, { colour, weight, links: [] });
    }
    groups.get(key).links.push(link);
  }
  const keys = [...groups.keys()].sort();
  return keys.map((key) => groups.get(key));
}

function addShape(pen, shape, [x, y], radius) {
  pen.moveTo(x + radius, y);
  if (shape === Shape.DIAMOND) {
    pen.lineTo(x, y + radius);
    pen.lineTo(x - radius, y);
    pen.lineTo(x, y - radius);
    pen.lineTo(x + radius, y);
  } else {
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  }
}

function overlap(box, other) {
  const shareALine = Math.abs(box.y - other.y) < LABEL_PX.height;
  return shareALine && box.x < other.x + other.width && other.x < box.x + box.width;
}

function writeWithHalo(pen, text, [x, y], colour) {
  pen.strokeStyle = COLOURS.labelHalo;
  pen.lineWidth = LABEL_PX.halo;
  pen.strokeText(text, x, y);
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}
