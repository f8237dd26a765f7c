// Where a network's nodes and links are on the screen, and which one is under the pointer.

import { signOf } from "./mapsymbols.js";
import { LineWeight } from "./scales.js";
import { ItemKind } from "./terms.js";
import { boundsOf, meet } from "./viewport.js";

// How near the pointer must be to pick something.
const LINK_REACH_PX = 9;
const NODE_REACH_PX = 7;
const CROWDED_NODE_REACH_PX = 2;
const BOLD_LINK_ADVANTAGE_PX = 3;
const LANDMARK_ADVANTAGE_PX = 30; // a tank or a pump wins over whatever lies under its sign

/** Numbers of links in view, at which a map changes how much detail it draws. */
export const Crowding = Object.freeze({ LABELLED: 45, SPARSE: 60, CROWDED: 400, DENSE: 4000 });

/** A network's geometry as seen through a viewport. Nodes and links are given by position. */
export class MapLayout {
  constructor(geometry, viewport) {
    this.geometry = geometry;
    this.viewport = viewport;
    this.paths = geometry.links.map((_, link) => [
      this.#nodePoint(geometry.start[link]),
      ...(geometry.vertices[link] || []),
      this.#nodePoint(geometry.end[link]),
    ]);
    this.linkBounds = this.paths.map(boundsOf);
    const withSigns = (kinds, kind) =>
      kinds.flatMap((own, index) => {
        const sign = signOf(own);
        return sign ? [{ kind, index, sign }] : [];
      });
    /** The items that have a sign of their own, in the order in which they are drawn. */
    this.landmarks = [
      ...withSigns(geometry.link_kinds, ItemKind.LINK),
      ...withSigns(geometry.node_kinds, ItemKind.NODE),
    ];
  }

  /** A node's place on the screen, or the middle of a link. */
  itemOnScreen({ kind, index }) {
    return kind === ItemKind.LINK ? this.linkMiddle(index) : this.nodeOnScreen(index);
  }

  /** About how many links a view at this zoom holds, if they are evenly spread. */
  get linksInView() {
    return this.paths.length / this.viewport.magnification ** 2;
  }

  /** The box round the whole network, in its own coordinates. */
  bounds() {
    return boundsOf(this.paths.flat());
  }

  /** The box round some links and nodes, in the network's coordinates. */
  itemsBounds(items) {
    const pointsOf = ({ kind, index }) =>
      kind === ItemKind.LINK ? this.paths[index] : [this.#nodePoint(index)];
    return boundsOf(items.flatMap(pointsOf));
  }

  /** A node's place on the screen. */
  nodeOnScreen(node) {
    return this.viewport.toScreen(this.#nodePoint(node));
  }

  /** A link's points on the screen, from its start to its end. */
  pathOnScreen(link) {
    return this.paths[link].map((point) => this.viewport.toScreen(point));
  }

  /** The screen's place of a link's middle point, or halfway between its two middle points. */
  linkMiddle(link) {
    return this.middleOnScreen(this.paths[link]);
  }

  /** The same for any path in the network's coordinates. */
  middleOnScreen(path) {
    const middleIndex = (path.length - 1) / 2;
    const [beforeX, beforeY] = this.viewport.toScreen(path[Math.floor(middleIndex)]);
    const [afterX, afterY] = this.viewport.toScreen(path[Math.ceil(middleIndex)]);
    return [(beforeX + afterX) / 2, (beforeY + afterY) / 2];
  }

  /**
   * The item nearest to a point of the screen, or null if none is within reach. A node wins when
   * the pointer is right on it, and bold links are easier to hit than their neighbours.
   * @param {number[]} point
   * @param {Colouring} colouring
   * @param {{reachPx: ?number, only: ?string}} options `only` is the `ItemKind` that is sought.
   */
  nearest(point, colouring, { reachPx = LINK_REACH_PX, only }) {
    const near = this.viewport.boundsAround(point, reachPx + BOLD_LINK_ADVANTAGE_PX);
    const candidates = [
      ...(only === ItemKind.NODE ? [] : this.#linksNear(point, near, colouring)),
      ...(only === ItemKind.LINK ? [] : this.#nodesNear(point, near, only && reachPx)),
    ];
    for (const { kind, index } of this.landmarks) {
      const distance = distanceBetween(point, this.itemOnScreen({ kind, index }));
      if (distance < NODE_REACH_PX && kind === (only ?? kind)) {
        candidates.push({ kind, index, distance: distance - LANDMARK_ADVANTAGE_PX });
      }
    }
    const nearer = (one, other) => (other.distance < one.distance ? other : one);
    const { kind, index } = candidates.reduce(nearer, { distance: reachPx });
    return kind ? { kind, index } : null;
  }

  #linksNear(point, near, colouring) {
    const links = [...this.paths.keys()].filter((link) => meet(this.linkBounds[link], near));
    return links.map((index) => {
      const isBold = colouring.styles[index].weight === LineWeight.BOLD;
      const distance = distanceToPath(point, this.pathOnScreen(index));
      const advantage = isBold ? BOLD_LINK_ADVANTAGE_PX : 0;
      return { kind: ItemKind.LINK, index, distance: distance - advantage };
    });
  }

  // Among links, a node must be right under the pointer. With an `ownReachPx` it has no rivals.
  #nodesNear(point, near, ownReachPx) {
    const { x, y, nodes } = this.geometry;
    const hasRoom = this.linksInView < Crowding.CROWDED;
    const reachPx = ownReachPx ?? (hasRoom ? NODE_REACH_PX : CROWDED_NODE_REACH_PX);
    const advantage = ownReachPx ? 0 : 2 * reachPx;
    const isNear = (node) =>
      x[node] >= near.left &&
      x[node] <= near.right &&
      y[node] >= near.bottom &&
      y[node] <= near.top;
    return [...nodes.keys()]
      .filter((node) => nodes[node] && isNear(node))
      .map((index) => ({ index, distance: distanceBetween(point, this.nodeOnScreen(index)) }))
      .filter(({ distance }) => distance < reachPx)
      .map(({ index, distance }) => ({
        kind: ItemKind.NODE,
        index,
        distance: distance - advantage,
      }));
  }

  #nodePoint(node) {
    return [this.geometry.x[node], this.geometry.y[node]];
  }
}

function distanceBetween([x, y], [otherX, otherY]) {
  return Math.hypot(x - otherX, y - otherY);
}

function distanceToPath(point, path) {
  let least = Infinity;
  for (let i = 1; i < path.length; i++) {
    least = Math.min(least, distanceToSegment(point, path[i - 1], path[i]));
  }
  return least;
}

function distanceToSegment([x, y], [startX, startY], [endX, endY]) {
  const dx = endX - startX;
  const dy = endY - startY;
  const squaredLength = dx ** 2 + dy ** 2 || 1;
  // The share of the way along the segment at which it comes nearest to the point.
  const projection = ((x - startX) * dx + (y - startY) * dy) / squaredLength;
  const share = Math.min(Math.max(projection, 0), 1);
  return Math.hypot(x - startX - share * dx, y - startY - share * dy);
}
