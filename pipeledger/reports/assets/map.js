// A map of a network with its legend, which a user can pan, zoom and pick from.

import { Basemap } from "./basemap.js";
import { fill, tag } from "./dom.js";
import { MapLayout } from "./maplayout.js";
import { MapRenderer } from "./maprenderer.js";
import { signsLegend } from "./mapsymbols.js";
import { ItemKind, nodeTitle } from "./terms.js";
import { Viewport } from "./viewport.js";

const CANVAS_LABEL =
  "Network map. Arrow keys pan, plus and minus zoom, 0 fits, Enter picks what is at the centre.";
// What one press or notch multiplies the scale by.
const ZOOM_FACTOR = Object.freeze({ button: 1.6, key: 1.4, wheel: 1.25 });
const KEY_PAN_PX = 60;
const LEAST_DRAG_PX = 5; // a pointer that moves less while it is down has clicked
const TOOLTIP_PX = Object.freeze({ right: 12, up: 30, rightMargin: 4, topMargin: 2 });
// An item of a small network is easy to find, so its map stays as it is. A larger one zooms in
// until about LINKS_IN_FOCUS are in view.
const MOST_LINKS_OF_SMALL_NETWORK = 150;
const LINKS_IN_FOCUS = 200;

/** A map to put in the page as its `element`. It is blank until `show` gives it a colouring. */
export class NetworkMap {
  /** @type {Scene} */
  #scene = {
    colouring: null,
    failingNodes: [],
    route: [],
    selected: null,
    marked: [],
    equipment: [],
    showsBackground: true,
    basemap: null,
  };
  #drag = null;
  #isDrawPending = false;
  #onPick;
  #only;
  #whenFitted = null;

  /**
   * @param {object} geometry A run's nodes and links, with their coordinates.
   * @param {function(object)} [onPick] Gets each item that the user picks on the map.
   * @param {string} [only] The `ItemKind` that alone can be picked.
   */
  constructor(geometry, onPick = () => {}, only = undefined) {
    this.#only = only;
    this.geometry = geometry;
    this.#onPick = onPick;
    this.viewport = new Viewport();
    this.layout = new MapLayout(geometry, this.viewport);
    this.image = geometry.background ? this.#loadImage(geometry.background.image) : null;

    this.canvas = tag("canvas", { tabindex: 0, role: "application", "aria-label": CANVAS_LABEL });
    this.canvas.networkMap = this; // for printing and for tests
    this.renderer = new MapRenderer(this.canvas, this.layout, this.image);
    this.tooltip = tag("div.tip", { hidden: true });
    this.legend = tag("div.legend");
    const frame = tag("div.map", {}, this.canvas, this.#zoomButtons(), this.tooltip);
    if (geometry.basemap) {
      this.#scene.basemap = new Basemap(geometry.basemap.tiles, () => this.#drawSoon());
      frame.append(tag("span.credit", {}, geometry.basemap.credit));
    }
    this.element = tag("div", {}, frame, this.legend);

    new ResizeObserver(() => this.#onResize()).observe(this.canvas);
    this.#listen();
  }

  /**
   * Colour the links by a {@link Colouring}, mark the nodes that are below their limit, and draw
   * some of the geometry's `equipment`.
   */
  show(colouring, failingNodes = [], equipment = []) {
    Object.assign(this.#scene, { colouring, failingNodes, equipment });
    fill(this.legend, legendParts(this.#scene, this.geometry));
    this.#draw();
  }

  /** Put a halo round some items, in place of any that had one. */
  mark(items) {
    this.#scene.marked = items;
    this.#draw();
  }

  /** Show or hide the study's background image and the basemap. */
  showBackground(isShown) {
    this.#scene.showsBackground = isShown;
    this.#draw();
  }

  /** Highlight an item, and no route. */
  select(item) {
    this.#scene.selected = item;
    this.#scene.route = [];
    this.#draw();
  }

  /** Select an item and bring it into view, for those who picked it from a list. */
  reveal(item) {
    this.select(item);
    this.focusOn([item]);
  }

  /** Bring some items into view, as soon as the map has a size. */
  focusOn(items) {
    const linkCount = this.geometry.links.length;
    if (!this.viewport.isReady) {
      this.#whenFitted = () => this.focusOn(items);
    } else if (linkCount > MOST_LINKS_OF_SMALL_NETWORK && items.length > 0) {
      this.viewport.focusOn(this.layout.itemsBounds(items), Math.sqrt(linkCount / LINKS_IN_FOCUS));
      this.#draw();
    }
  }

  /** Highlight some links, given by position, until the next selection. */
  showRoute(links) {
    this.#scene.route = links;
    this.#draw();
  }

  /** Show the whole network. Does nothing while the map has no size. */
  fit() {
    if (this.canvas.clientWidth) {
      this.viewport.measure(this.canvas);
      this.viewport.fit(this.layout.bounds());
      this.#whenFitted?.();
      this.#whenFitted = null;
      this.#draw();
    }
  }

  get #isDrawable() {
    return this.viewport.isReady && this.#scene.colouring !== null;
  }

  #draw() {
    this.#isDrawPending = false;
    if (this.#isDrawable && this.canvas.clientWidth) {
      this.viewport.measure(this.canvas);
      this.renderer.draw(this.#scene);
    }
  }

  // However fast the pointer moves, the map is drawn once a frame.
  #drawSoon() {
    if (!this.#isDrawPending) {
      this.#isDrawPending = true;
      requestAnimationFrame(() => this.#draw());
    }
  }

  #zoom(factor, fixedPoint) {
    this.viewport.zoom(factor, fixedPoint);
    this.#drawSoon();
  }

  #pan(rightPx, downPx) {
    this.viewport.pan(rightPx, downPx);
    this.#drawSoon();
  }

  #itemAt(point, reachPx) {
    const options = { reachPx, only: this.#only };
    return this.#isDrawable ? this.layout.nearest(point, this.#scene.colouring, options) : null;
  }

  #pickAt(point, reachPx) {
    const item = this.#itemAt(point, reachPx);
    if (item) {
      this.select(item);
      this.#onPick(item);
    }
  }

  #loadImage(url) {
    const image = new Image();
    image.onload = () => this.#draw();
    image.src = url;
    return image;
  }

  #zoomButtons() {
    const button = (symbol, label, onclick) =>
      tag("button", { type: "button", "aria-label": label, title: label, onclick }, symbol);
    return tag(
      "div.zoom",
      {},
      button("+", "Zoom in", () => this.#zoom(ZOOM_FACTOR.button)),
      button("−", "Zoom out", () => this.#zoom(1 / ZOOM_FACTOR.button)),
      button("⤢", "Fit the network", () => this.fit()),
    );
  }

  #listen() {
    const { canvas } = this;
    canvas.addEventListener("pointerdown", (event) => this.#onPointerDown(event));
    canvas.addEventListener("pointermove", (event) => this.#onPointerMove(event));
    canvas.addEventListener("pointerup", (event) => this.#onPointerUp(event));
    canvas.addEventListener("pointerleave", () => this.#hideTooltip());
    canvas.addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
    canvas.addEventListener("keydown", (event) => this.#onKey(event));
  }

  #onResize() {
    if (this.viewport.moved) {
      this.#draw();
    } else {
      this.fit();
    }
  }

  #onPointerDown(event) {
    this.#drag = { lastPoint: pointOf(event), travelledPx: 0 };
    this.canvas.setPointerCapture(event.pointerId);
  }

  #onPointerMove(event) {
    if (!this.#drag) {
      this.#hover(pointOf(event));
      return;
    }
    const [lastX, lastY] = this.#drag.lastPoint;
    const rightPx = event.offsetX - lastX;
    const downPx = event.offsetY - lastY;
    this.#drag.lastPoint = pointOf(event);
    this.#drag.travelledPx += Math.hypot(rightPx, downPx);
    this.#hideTooltip();
    this.#pan(rightPx, downPx);
  }

  #onPointerUp(event) {
    if (this.#drag && this.#drag.travelledPx < LEAST_DRAG_PX) {
      this.#pickAt(pointOf(event));
    }
    this.#drag = null;
  }

  // The wheel scrolls the page until the map has been clicked, so that the map is no trap.
  #onWheel(event) {
    if (document.activeElement === this.canvas || event.ctrlKey) {
      event.preventDefault();
      this.#zoom(event.deltaY < 0 ? ZOOM_FACTOR.wheel : 1 / ZOOM_FACTOR.wheel, pointOf(event));
    }
  }

  #onKey(event) {
    const commands = {
      ArrowLeft: () => this.#pan(KEY_PAN_PX, 0),
      ArrowRight: () => this.#pan(-KEY_PAN_PX, 0),
      ArrowUp: () => this.#pan(0, KEY_PAN_PX),
      ArrowDown: () => this.#pan(0, -KEY_PAN_PX),
      "+": () => this.#zoom(ZOOM_FACTOR.key),
      "=": () => this.#zoom(ZOOM_FACTOR.key),
      "-": () => this.#zoom(1 / ZOOM_FACTOR.key),
      0: () => this.fit(),
      Enter: () => this.#pickAt(this.viewport.middle, Infinity),
    };
    const command = commands[event.key];
    if (command && !event.ctrlKey) {
      event.preventDefault();
      command();
    }
  }

  #hover(point) {
    const item = this.#itemAt(point);
    this.canvas.style.cursor = item ? "pointer" : "";
    if (item) {
      this.#showTooltip(this.#describe(item), point);
    } else {
      this.#hideTooltip();
    }
  }

  #describe({ kind, index }) {
    if (kind === ItemKind.LINK) {
      return this.geometry.links[index] + this.#scene.colouring.describe(index);
    }
    const more = this.#scene.colouring.describeNode?.(index) ?? "";
    return `${nodeTitle(this.geometry, index)}${more}`;
  }

  #showTooltip(text, [x, y]) {
    const { tooltip } = this;
    tooltip.hidden = false;
    tooltip.textContent = text;
    const mostLeft = this.viewport.width - tooltip.offsetWidth - TOOLTIP_PX.rightMargin;
    tooltip.style.left = `${Math.min(x + TOOLTIP_PX.right, mostLeft)}px`;
    tooltip.style.top = `${Math.max(y - TOOLTIP_PX.up, TOOLTIP_PX.topMargin)}px`;
  }

  #hideTooltip() {
    this.tooltip.hidden = true;
  }
}

function pointOf(event) {
  return [event.offsetX, event.offsetY];
}

function legendParts({ colouring, failingNodes, equipment }, geometry) {
  const failingCount = failingNodes.length;
  return [
    tag("b", {}, colouring.title),
    colouring.legend.map(legendEntry),
    signsLegend(geometry, equipment),
    failingCount > 0 && tag("span.badge.bad", {}, `◆ ${failingCount} below the limit`),
    geometry.schematic && tag("span.soft", {}, "Schematic: the file has no coordinates."),
  ];
}

function legendEntry({ colour, label }) {
  const swatch = tag("i");
  swatch.style.background = colour;
  return tag("span", {}, swatch, label);
}
