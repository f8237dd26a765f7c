// Which part of a network a map shows. A point is [x, y]. In the network y runs up; on the screen
// it runs down, in CSS pixels from the canvas's top left corner.

// The room left round a fitted network, both sides together.
const SPARE_WIDTH_PX = 70;
const SPARE_HEIGHT_PX = 50;
const LEAST_EXTENT = 1e-9; // stands in for the width or height of a network that has none
// How far a user can zoom, as multiples of the scale that fits the network.
const LEAST_MAGNIFICATION = 0.25;
const MOST_MAGNIFICATION = 3000;
const OVERHANG_PX = 20; // a mark this far outside the canvas may still reach into it

/** The smallest box round some points, as `{ left, bottom, right, top }`. */
export function boundsOf(points) {
  const bounds = { left: Infinity, bottom: Infinity, right: -Infinity, top: -Infinity };
  for (const [x, y] of points) {
    bounds.left = Math.min(bounds.left, x);
    bounds.bottom = Math.min(bounds.bottom, y);
    bounds.right = Math.max(bounds.right, x);
    bounds.top = Math.max(bounds.top, y);
  }
  return bounds;
}

/** Whether two boxes overlap. */
export function meet(box, other) {
  const shareColumns = box.left <= other.right && other.left <= box.right;
  return shareColumns && box.bottom <= other.top && other.bottom <= box.top;
}

/** The network's point (x, y) at the middle of the screen, and `scale`, in pixels a unit. */
export class Viewport {
  x = 0;
  y = 0;
  scale = null;
  fittedScale = null;
  width = 0;
  height = 0;
  /** Whether the user has panned or zoomed since the last fit. */
  moved = false;

  /** False until the first fit, which must wait until the canvas has a size. */
  get isReady() {
    return this.scale !== null;
  }

  /** The scale, as a multiple of the one that fits the network. */
  get magnification() {
    return this.scale / this.fittedScale;
  }

  /** The middle of the screen, in pixels. */
  get middle() {
    return [this.width / 2, this.height / 2];
  }

  /** Take on the size that a canvas has on the screen. */
  measure(canvas) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
  }

  /** Show all of a box, as large as it can be. */
  fit(bounds) {
    this.fittedScale = this.#scaleThatFits(bounds);
    this.scale = this.fittedScale;
    this.#centreOn(bounds);
    this.moved = false;
  }

  /** Put a box in the middle, and zoom in to a magnification if the box then fits. */
  focusOn(bounds, leastMagnification) {
    this.#centreOn(bounds);
    const wanted = Math.max(this.scale, this.fittedScale * leastMagnification);
    this.scale = Math.min(wanted, this.#scaleThatFits(bounds));
    this.moved = true;
  }

  /** Multiply the scale, within its limits, while one point of the screen stays in place. */
  zoom(factor, [fixedX, fixedY] = this.middle) {
    const leastScale = this.fittedScale * LEAST_MAGNIFICATION;
    const mostScale = this.fittedScale * MOST_MAGNIFICATION;
    const scale = Math.min(Math.max(this.scale * factor, leastScale), mostScale);
    const shiftPerPixel = 1 / this.scale - 1 / scale;
    this.x += (fixedX - this.width / 2) * shiftPerPixel;
    this.y -= (fixedY - this.height / 2) * shiftPerPixel;
    this.scale = scale;
    this.moved = true;
  }

  /** Move the network across the screen. */
  pan(rightPx, downPx) {
    this.x -= rightPx / this.scale;
    this.y += downPx / this.scale;
    this.moved = true;
  }

  /** Where a point of the network is on the screen. */
  toScreen([x, y]) {
    return [
      (x - this.x) * this.scale + this.width / 2,
      (this.y - y) * this.scale + this.height / 2,
    ];
  }

  /** The box, in the network's coordinates, within some pixels of a point of the screen. */
  boundsAround([screenX, screenY], reachPx) {
    const x = this.x + (screenX - this.width / 2) / this.scale;
    const y = this.y - (screenY - this.height / 2) / this.scale;
    const reach = reachPx / this.scale;
    return { left: x - reach, right: x + reach, bottom: y - reach, top: y + reach };
  }

  /** A box round all that is in view. */
  get bounds() {
    return this.boundsAround(this.middle, Math.max(this.width, this.height) / 2 + OVERHANG_PX);
  }

  /** Whether a point of the screen is on the canvas, or nearly so. */
  shows([x, y]) {
    const isWithinWidth = x > -OVERHANG_PX && x < this.width + OVERHANG_PX;
    const isWithinHeight = y > -OVERHANG_PX && y < this.height + OVERHANG_PX;
    return isWithinWidth && isWithinHeight;
  }

  #scaleThatFits(bounds) {
    const boxWidth = bounds.right - bounds.left || LEAST_EXTENT;
    const boxHeight = bounds.top - bounds.bottom || LEAST_EXTENT;
    const scaleForWidth = (this.width - SPARE_WIDTH_PX) / boxWidth;
    return Math.min(scaleForWidth, (this.height - SPARE_HEIGHT_PX) / boxHeight);
  }

  #centreOn(bounds) {
    this.x = (bounds.left + bounds.right) / 2;
    this.y = (bounds.bottom + bounds.top) / 2;
  }
}
