// Tiles under a network whose coordinates are Web Mercator.

const WORLD_M = 40_075_016.686; // round the equator
const TILE_PX = 256;
const DEEPEST_ZOOM = 19;
const MOST_TILES_KEPT = 300;
const OPACITY = 0.6;

/** `address` has {z}, {x} and {y}. `onLoad` is called whenever a tile has come. */
export class Basemap {
  #tiles = new Map(); // images by address, the oldest first
  #address;
  #onLoad;

  constructor(address, onLoad) {
    this.#address = address;
    this.#onLoad = onLoad;
  }

  /** Draw the tiles in view that have come, and ask for the rest. */
  draw(pen, viewport) {
    const exactZoom = Math.log2((WORLD_M * viewport.scale) / TILE_PX);
    const zoom = Math.min(Math.max(Math.round(exactZoom), 0), DEEPEST_ZOOM);
    const count = 2 ** zoom;
    const size = (WORLD_M / count) * viewport.scale;
    const [left, top] = viewport.toScreen([-WORLD_M / 2, WORLD_M / 2]);
    const inView = (start, length) => {
      const first = Math.max(Math.floor(-start / size), 0);
      const last = Math.min(Math.floor((length - start) / size), count - 1);
      return Array.from({ length: last - first + 1 }, (_, i) => first + i);
    };
    pen.globalAlpha = OPACITY;
    for (const x of inView(left, viewport.width)) {
      for (const y of inView(top, viewport.height)) {
        const image = this.#tile(zoom, x, y);
        if (image.naturalWidth) {
          pen.drawImage(image, left + x * size, top + y * size, size, size);
        }
      }
    }
    pen.globalAlpha = 1;
  }

  #tile(zoom, x, y) {
    const address = this.#address.replace("{z}", zoom).replace("{x}", x).replace("{y}", y);
    if (!this.#tiles.has(address)) {
      const image = new Image();
      image.referrerPolicy = "origin"; // some servers refuse a request that names no page
      image.onload = this.#onLoad;
      image.src = address;
      this.#tiles.set(address, image);
    }
    if (this.#tiles.size > MOST_TILES_KEPT) {
      this.#tiles.delete(this.#tiles.keys().next().value);
    }
    return this.#tiles.get(address);
  }
}
