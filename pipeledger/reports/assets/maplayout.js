// Where a network's nodes and links are on the screen, and which one is under the pointer.
"use strict";

(() => {
  const { ItemKind, LineWeight } = PL;
  // How near the pointer must be to pick something.
  const LINK_REACH_PX = 9;
  const NODE_REACH_PX = 7;
  const CROWDED_NODE_REACH_PX = 2;
  const BOLD_LINK_ADVANTAGE_PX = 3;
  const LANDMARK_ADVANTAGE_PX = 30; // a tank or a pump wins over whatever lies under its sign

  /** Numbers of links in view, at which a map changes how much detail it draws. */
  PL.Crowding = Object.freeze({ LABELLED: 45, SPARSE: 60, CROWDED: 400, DENSE: 4000 });

  /** A network's geometry as seen through a viewport. Nodes and links are given by position. */
  PL.MapLayout = class {
    constructor(geometry, viewport) {
      this.geometry = geometry;
      this.viewport = viewport;
      this.paths = geometry.links.map((_, link) => [
        this.#nodePoint(geometry.start[link]),
        ...(geometry.vertices[link] || []),
        this.#nodePoint(geometry.end[link]),
      ]);
      const withSigns = (kinds, kind) =>
        kinds.flatMap((own, index) => {
          const sign = PL.symbols.signOf(own);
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
      return PL.boundsOf(this.paths.flat());
    }

    /** The box round one link or node, in the network's coordinates. */
    itemBounds({ kind, index }) {
      return PL.boundsOf(kind === ItemKind.LINK ? this.paths[index] : [this.#nodePoint(index)]);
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
     * @param {number} [reachPx]
     */
    nearest(point, colouring, reachPx = LINK_REACH_PX) {
      let nearestItem = null;
      let leastDistance = reachPx;
      const consider = (kind, index, distance) => {
        if (distance < leastDistance) {
          nearestItem = { kind, index };
          leastDistance = distance;
        }
      };

      for (const link of this.paths.keys()) {
        const isBold = colouring.styles[link].weight === LineWeight.BOLD;
        const advantage = isBold ? BOLD_LINK_ADVANTAGE_PX : 0;
        consider(ItemKind.LINK, link, distanceToPath(point, this.pathOnScreen(link)) - advantage);
      }

      const hasRoom = this.linksInView < PL.Crowding.CROWDED;
      const nodeReachPx = hasRoom ? NODE_REACH_PX : CROWDED_NODE_REACH_PX;
      const nodeAdvantage = 2 * nodeReachPx;
      for (const node of this.geometry.nodes.keys()) {
        const distance = distanceBetween(point, this.nodeOnScreen(node));
        if (distance < nodeReachPx) {
          consider(ItemKind.NODE, node, distance - nodeAdvantage);
        }
      }
      for (const landmark of this.landmarks) {
        const distance = distanceBetween(point, this.itemOnScreen(landmark));
        if (distance < NODE_REACH_PX) {
          consider(landmark.kind, landmark.index, distance - LANDMARK_ADVANTAGE_PX);
        }
      }
      return nearestItem;
    }

    #nodePoint(node) {
      return [this.geometry.x[node], this.geometry.y[node]];
    }
  };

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
})();
