// The network on a canvas, with pan, zoom and picking. One path for each colour keeps a city's network fluid.
"use strict";

PL.NetworkMap = class {
  constructor(geometry, onpick = () => {}) {
    const { h } = PL;
    Object.assign(this, { geometry, onpick, painting: null, failing: [], route: [], selected: null, view: null, moved: false });
    this.paths = geometry.links.map((_, i) => [this.point(geometry.start[i]), ...(geometry.vertices[i] || []), this.point(geometry.end[i])]);
    this.canvas = h("canvas", { tabindex: 0, role: "application", "aria-label": "Network map. Arrow keys pan, plus and minus zoom, 0 fits, Enter picks what is at the centre." });
    this.tip = h("div.tip", { hidden: true });
    this.legend = h("div.legend");
    const button = (text, label, onclick) => h("button", { "aria-label": label, title: label, onclick }, text);
    const zoom = h("div.zoom", {}, button("+", "Zoom in", () => this.zoom(1.6)), button("−", "Zoom out", () => this.zoom(1 / 1.6)), button("⤢", "Fit the network", () => this.fit()));
    this.element = h("div", {}, h("div.map", {}, this.canvas, zoom, this.tip), this.legend);
    this.canvas.networkMap = this;
    if (geometry.background) this.image = Object.assign(new Image(), { onload: () => this.draw(), src: geometry.background.image });
    new ResizeObserver(() => (this.moved ? this.draw() : this.fit())).observe(this.canvas);
    this.listen();
  }

  point(node) { return [this.geometry.x[node], this.geometry.y[node]]; }

  bounds(points = this.paths.flat()) {
    return points.reduce(([a, b, c, d], [x, y]) => [Math.min(a, x), Math.min(b, y), Math.max(c, x), Math.max(d, y)], [Infinity, Infinity, -Infinity, -Infinity]);
  }

  fit() {
    const [left, bottom, right, top] = this.bounds();
    const { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width) return;
    const scale = Math.min((width - 70) / (right - left || 1e-9), (height - 50) / (top - bottom || 1e-9));
    this.view = { x: (left + right) / 2, y: (bottom + top) / 2, scale };
    Object.assign(this, { fitted: scale, moved: false });
    this.draw();
  }

  toScreen([x, y]) { return [(x - this.view.x) * this.view.scale + this.width / 2, (this.view.y - y) * this.view.scale + this.height / 2]; }

  zoom(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const scale = Math.min(Math.max(this.view.scale * factor, this.fitted / 4), this.fitted * 3000);
    const shift = 1 / this.view.scale - 1 / scale;
    this.view = { x: this.view.x + (x - this.width / 2) * shift, y: this.view.y - (y - this.height / 2) * shift, scale };
    this.pan(0, 0);
  }

  pan(right, down) {
    this.view.x -= right / this.view.scale;
    this.view.y += down / this.view.scale;
    this.moved = true;
    this.frame ||= requestAnimationFrame(() => this.draw());
  }

  show(painting, failing = []) {
    const { h } = PL;
    Object.assign(this, { painting, failing });
    const sources = this.geometry.node_kinds.includes("supply") ? "supply" : "reservoir or tank";
    PL.fill(this.legend, h("b", {}, painting.title), painting.legend.map(([colour, label]) => {
      const swatch = h("i");
      swatch.style.background = colour;
      return h("span", {}, swatch, label);
    }), h("span", {}, h("b.mark", {}, "■"), sources), failing.length > 0 && h("span.badge.bad", {}, `◆ ${failing.length} below the limit`),
    this.geometry.schematic && h("span.soft", {}, "Schematic: the file has no coordinates."));
    this.draw();
  }

  // With `centre`, the item is brought into view, for those who picked it from a list.
  select(item, centre = false) {
    Object.assign(this, { selected: item, route: [] });
    if (item && centre && this.view && this.paths.length > 150) {
      const [left, bottom, right, top] = this.bounds(item.kind === "link" ? this.paths[item.index] : [this.point(item.index)]);
      this.view = { x: (left + right) / 2, y: (bottom + top) / 2, scale: Math.max(this.view.scale, this.fitted * Math.sqrt(this.paths.length / 200)) };
      this.moved = true;
    }
    this.draw();
  }

  trace(links) { this.route = links; this.draw(); }

  draw() {
    this.frame = null;
    const { canvas, geometry } = this;
    if (!this.view || !this.painting || !canvas.clientWidth) return;
    const ratio = Math.max(window.devicePixelRatio, PL.sharpness || 1);
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.width * ratio, this.height * ratio];
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    Object.assign(pen, { lineCap: "round", lineJoin: "round", font: `12px ${getComputedStyle(canvas).fontFamily}` });
    this.drawBackground(pen);
    // How many links a view of this zoom holds decides how bold they and their nodes can be.
    const crowd = this.paths.length / (this.view.scale / this.fitted) ** 2;
    const base = crowd > 4000 ? 0.9 : crowd > 400 ? 1.6 : 3;
    const groups = new Map();
    this.painting.styles.forEach(({ colour, weight }, i) => {
      const key = `${weight}${colour}`;
      (groups.get(key) || groups.set(key, []).get(key)).push(i);
    });
    this.stroke(pen, this.route, "#f5b8d9", base + 8);
    if (this.selected?.kind === "link") this.stroke(pen, [this.selected.index], "#ffd166", base + 13);
    for (const key of [...groups.keys()].sort()) this.stroke(pen, groups.get(key), key.slice(1), [base * 0.75, base, base + 3][key[0]]);
    if (crowd > 400) this.stroke(pen, this.route, "#c2378a", 3);
    if (this.selected?.kind === "node") this.mark(pen, [this.selected.index], "#ffd166", 11);
    const nodes = geometry.nodes.map((_, i) => i);
    const isSource = (i) => ["reservoir", "tank", "supply"].includes(geometry.node_kinds[i]);
    if (crowd < 400) this.mark(pen, nodes.filter((i) => geometry.node_kinds[i] === "junction"), "#33424f", crowd < 60 ? 3.5 : 2);
    this.mark(pen, nodes.filter((i) => geometry.node_kinds[i] === "fixture"), "#33424f", crowd < 400 ? 5 : 2);
    this.mark(pen, this.failing, "#d55e00", crowd < 400 ? 7 : 4, "diamond");
    this.mark(pen, nodes.filter(isSource), "#16222e", 6, "square");
    if (crowd < 45) this.label(pen);
  }

  drawBackground(pen) {
    if (!this.image?.naturalWidth || this.hideBackground) return;
    const [left, bottom, right, top] = this.geometry.background.extent || this.bounds();
    const [[x, y], [farX, farY]] = [this.toScreen([left, top]), this.toScreen([right, bottom])];
    pen.globalAlpha = 0.55;
    pen.drawImage(this.image, x, y, farX - x, farY - y);
    pen.globalAlpha = 1;
  }

  stroke(pen, links, strokeStyle, lineWidth) {
    pen.beginPath();
    for (const link of links) this.paths[link].forEach((point, i) => pen[i ? "lineTo" : "moveTo"](...this.toScreen(point)));
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }

  mark(pen, nodes, fillStyle, size, shape) {
    pen.beginPath();
    for (const [x, y] of nodes.map((node) => this.toScreen(this.point(node))).filter((at) => this.inView(at))) {
      pen.moveTo(x + size, y);
      if (shape === "square") pen.rect(x - size, y - size, 2 * size, 2 * size);
      else if (shape === "diamond") [[0, size], [-size, 0], [0, -size], [size, 0]].forEach(([dx, dy]) => pen.lineTo(x + dx, y + dy));
      else pen.arc(x, y, size, 0, 7);
    }
    Object.assign(pen, { fillStyle, strokeStyle: "#fff", lineWidth: 1 }).fill();
    if (shape) pen.stroke();
  }

  label(pen) {
    const taken = [];
    const write = (text, at, fillStyle) => {
      const width = pen.measureText(text).width + 4;
      if (!this.inView(at) || taken.some(([x, y, w]) => Math.abs(y - at[1]) < 14 && at[0] < x + w && x < at[0] + width)) return;
      taken.push([...at, width]);
      Object.assign(pen, { fillStyle, strokeStyle: "#fffd", lineWidth: 3 }).strokeText(text, at[0] + 8, at[1] - 7);
      pen.fillText(text, at[0] + 8, at[1] - 7);
    };
    this.geometry.links.forEach((link, i) => write(link, this.middle(i), "#0b5d8f"));
    this.geometry.nodes.forEach((node, i) => write(node, this.toScreen(this.point(i)), "#16222e"));
  }

  middle(link) {
    const path = this.paths[link];
    const [a, b] = [path[(path.length - 1) >> 1], path[path.length >> 1]].map((point) => this.toScreen(point));
    return [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
  }

  inView([x, y]) { return x > -20 && y > -20 && x < this.width + 20 && y < this.height + 20; }

  // A node wins when the pointer is right on it; links with works are easier to hit than their neighbours.
  nearest([x, y], within = 9) {
    let best = { distance: within };
    const offer = (kind, index, distance) => { if (distance < best.distance) best = { kind, index, distance }; };
    this.paths.forEach((path, link) => {
      for (let i = 1; i < path.length; i++) {
        const [[ax, ay], [bx, by]] = [this.toScreen(path[i - 1]), this.toScreen(path[i])];
        const t = Math.min(Math.max(((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1), 0), 1);
        offer("link", link, Math.hypot(x - ax - t * (bx - ax), y - ay - t * (by - ay)) - (this.painting?.styles[link].weight === 2 ? 3 : 0));
      }
    });
    const reach = this.paths.length / (this.view.scale / this.fitted) ** 2 < 400 ? 7 : 2;
    this.geometry.nodes.forEach((_, node) => {
      const [nx, ny] = this.toScreen(this.point(node));
      const distance = Math.hypot(x - nx, y - ny);
      if (distance < reach) offer("node", node, distance - 2 * reach);
    });
    return best.kind ? best : null;
  }

  listen() {
    const { canvas } = this;
    const at = (event) => [event.offsetX, event.offsetY];
    const pick = (item) => item && (this.select(item), this.onpick(item));
    let drag = null;
    canvas.onpointerdown = (event) => { drag = { last: at(event), travelled: 0 }; canvas.setPointerCapture(event.pointerId); };
    canvas.onpointerup = (event) => { if (drag?.travelled < 5) pick(this.nearest(at(event))); drag = null; };
    canvas.onpointerleave = () => (this.tip.hidden = true);
    canvas.onpointermove = (event) => {
      if (!drag) return this.hover(at(event));
      const [right, down] = [event.offsetX - drag.last[0], event.offsetY - drag.last[1]];
      drag = { last: at(event), travelled: drag.travelled + Math.hypot(right, down) };
      this.tip.hidden = true;
      this.pan(right, down);
    };
    // The wheel scrolls the page until the map has been clicked, so that the map is no trap.
    canvas.addEventListener("wheel", (event) => {
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, at(event));
    }, { passive: false });
    const keys = {
      ArrowLeft: () => this.pan(60, 0), ArrowRight: () => this.pan(-60, 0), ArrowUp: () => this.pan(0, 60), ArrowDown: () => this.pan(0, -60),
      "+": () => this.zoom(1.4), "=": () => this.zoom(1.4), "-": () => this.zoom(1 / 1.4), 0: () => this.fit(),
      Enter: () => pick(this.nearest([this.width / 2, this.height / 2], Infinity)),
    };
    canvas.onkeydown = (event) => { if (keys[event.key] && !event.ctrlKey) { event.preventDefault(); keys[event.key](); } };
  }

  hover([x, y]) {
    const item = this.view && this.painting && this.nearest([x, y]);
    this.tip.hidden = !item;
    this.canvas.style.cursor = item ? "pointer" : "";
    if (!item) return;
    this.tip.textContent = item.kind === "link" ? this.geometry.links[item.index] + this.painting.describe(item.index) : `Node ${this.geometry.nodes[item.index]}`;
    Object.assign(this.tip.style, { left: `${Math.min(x + 12, this.width - this.tip.offsetWidth - 4)}px`, top: `${Math.max(y - 30, 2)}px` });
  }
};
