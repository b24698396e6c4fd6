// A canvas on which a picture of any size is panned and zoomed, drawn from IIIF tiles.

import { clamp } from "./common.js";

const TILE = 512;
const MOST_REQUESTS = 4;
const MOST_TILES = 250;
const MOST_ZOOM = 32;

/**
 * It draws layers: one, or two side by side. A layer is `{url, preview}`, where `url(region, size)` gives a
 * tile's address and `preview` that of a small whole picture. While a tile loads, coarser ones stand in for it.
 * It sends the events "view", when it has drawn, and "fault", with a message in `detail`.
 */
export class Stage extends EventTarget {
  #canvas; #layers = []; #former = []; #frame = 0;
  #tiles = new Map(); // By address, the last used last: a bitmap, or null if it failed.
  #requests = new Map();
  #pointers = new Map();
  #fitted = true;
  width = 1; height = 1;
  x = 0; y = 0; // The point of the picture that is in the middle of the canvas.
  zoom = 1; // CSS pixels for one of the picture.
  split = 0.5;

  constructor(canvas) {
    super();
    this.#canvas = canvas;
    new ResizeObserver(() => (this.#fitted ? this.fit() : this.redraw())).observe(canvas);
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, event);
    });
    canvas.addEventListener("pointermove", (event) => this.#drag(event));
    canvas.addEventListener("lostpointercapture", (event) => this.#pointers.delete(event.pointerId));
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, event.offsetX, event.offsetY));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(2 ** (-pixels / (event.ctrlKey ? 100 : 300)), event.offsetX, event.offsetY);
    }, { passive: false });
  }

  get busy() { return this.#requests.size > 0; }
  get fitted() { return this.#fitted; }

  /** Show other layers. If the size is the same, the view stays, and so do the old tiles until new ones come. */
  show(width, height, layers) {
    const same = width === this.width && height === this.height && this.#layers.length > 0;
    if (!same) this.#former = [];
    else if (!this.busy) this.#former = this.#layers;
    Object.assign(this, { width, height });
    this.#layers = layers;
    same ? this.redraw() : this.fit();
  }

  clear() { this.show(1, 1, []); }

  fit() {
    this.#move(this.width / 2, this.height / 2, this.#fittingZoom);
    this.#fitted = true;
  }

  panBy(across, down) { this.#move(this.x + across / this.zoom, this.y + down / this.zoom, this.zoom); }

  /** Zoom about a point of the canvas, which is its middle by default. */
  zoomBy(factor, left = this.#canvas.clientWidth / 2, top = this.#canvas.clientHeight / 2) {
    const zoom = clamp(this.zoom * factor, Math.min(this.#fittingZoom, 1), MOST_ZOOM);
    const shift = 1 / this.zoom - 1 / zoom;
    const { clientWidth, clientHeight } = this.#canvas;
    this.#move(this.x + (left - clientWidth / 2) * shift, this.y + (top - clientHeight / 2) * shift, zoom);
  }

  redraw() { this.#frame ||= requestAnimationFrame(() => this.#draw()); }

  get #fittingZoom() {
    const { clientWidth, clientHeight } = this.#canvas;
    return Math.min(0.96 * clientWidth / this.width, 0.96 * clientHeight / this.height, 8) || 1;
  }

  #move(x, y, zoom) {
    const within = (middle, length, room) => {
      const half = Math.min(room / zoom, length) / 2;
      return clamp(middle, half, length - half);
    };
    this.x = within(x, this.width, this.#canvas.clientWidth);
    this.y = within(y, this.height, this.#canvas.clientHeight);
    this.zoom = zoom;
    this.#fitted = false;
    this.redraw();
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    this.#pointers.set(event.pointerId, event);
    const other = [...this.#pointers.values()].find((each) => each !== event);
    const share = other ? 0.5 : 1;
    this.panBy(share * (before.clientX - event.clientX), share * (before.clientY - event.clientY));
    if (!other) return;
    const span = (finger) => Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY) || 1;
    const { left, top } = this.#canvas.getBoundingClientRect();
    const middle = [(event.clientX + other.clientX) / 2 - left, (event.clientY + other.clientY) / 2 - top];
    this.zoomBy(span(event) / span(before), ...middle);
  }

  #draw() {
    this.#frame = 0;
    const canvas = this.#canvas;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    const context = canvas.getContext("2d");
    context.imageSmoothingQuality = "high";
    context.imageSmoothingEnabled = this.zoom < 4;
    const borders = this.#layers.length > 1 ? [0, this.split * canvas.width, canvas.width] : [0, canvas.width];
    const wanted = this.#layers.flatMap((layer, index) => {
      const [left, right] = borders.slice(index);
      context.save();
      context.beginPath();
      context.rect(left, 0, right - left, canvas.height);
      context.clip();
      const absent = this.#drawLayer(context, layer, this.#former[index] ?? this.#former.at(-1), left, right);
      context.restore();
      return absent;
    });
    this.#request(wanted.sort((one, two) => one.distance - two.distance).map(({ url }) => url));
    this.dispatchEvent(new Event("view"));
  }

  /** Draw the part of a layer between two columns of the canvas, and return the tiles that it lacks. */
  #drawLayer(context, layer, former, left, right) {
    const coarsest = Math.max(0, Math.ceil(Math.log2(Math.max(this.width, this.height) / TILE)));
    // A screen's pixels beyond two for one of CSS are too fine to be worth four times the tiles.
    const level = clamp(Math.floor(0.3 - Math.log2(this.zoom * Math.min(devicePixelRatio, 2))), 0, coarsest);
    const sharp = this.#tilesOf(layer, level, left, right);
    const absent = sharp.filter(({ url }) => !this.#tiles.has(url));
    const drawn = [];
    if (sharp.some(({ url }) => !this.#tiles.get(url))) {
      const preview = { url: layer.preview, box: [0, 0, this.width, this.height], distance: -1 };
      if (preview.url && !this.#tiles.has(preview.url)) absent.push(preview);
      drawn.push(preview);
      for (let coarser = coarsest; coarser > level; coarser--) {
        drawn.push(...this.#tilesOf(layer, coarser, left, right));
      }
      if (former) drawn.push(...this.#tilesOf(former, level, left, right));
    }
    for (const tile of [...drawn, ...sharp]) this.#drawTile(context, tile);
    return absent;
  }

  #tilesOf(layer, level, left, right) {
    const { width, height } = this.#canvas;
    const scale = this.zoom * devicePixelRatio;
    const side = TILE * 2 ** level;
    const starts = (from, to, length) => {
      const [first, stop] = [Math.floor(Math.max(from, 0) / side), Math.ceil(Math.min(to, length) / side)];
      return Array.from({ length: Math.max(stop - first, 0) }, (_, index) => (first + index) * side);
    };
    const across = starts(this.x + (left - width / 2) / scale, this.x + (right - width / 2) / scale, this.width);
    const down = starts(this.y - height / 2 / scale, this.y + height / 2 / scale, this.height);
    return down.flatMap((y) => across.map((x) => {
      const box = [x, y, Math.min(side, this.width - x), Math.min(side, this.height - y)];
      const size = box.slice(2).map((length) => Math.ceil(length / 2 ** level));
      const distance = Math.hypot(x + side / 2 - this.x, y + side / 2 - this.y);
      return { url: layer.url(box.join(), size.join()), box, distance };
    }));
  }

  #drawTile(context, { url, box: [x, y, width, height] }) {
    const bitmap = this.#tiles.get(url);
    if (!bitmap) return;
    this.#tiles.delete(url);
    this.#tiles.set(url, bitmap);
    // Edges fall on whole pixels, so that no seam shows.
    const scale = this.zoom * devicePixelRatio;
    const [left, right] = [x, x + width].map((edge) => Math.round((edge - this.x) * scale + this.#canvas.width / 2));
    const [top, bottom] = [y, y + height].map((edge) => Math.round((edge - this.y) * scale + this.#canvas.height / 2));
    context.drawImage(bitmap, left, top, right - left, bottom - top);
  }

  /** Load the first few of these addresses, and abandon every request that is not among them. */
  #request(urls) {
    for (const [url, request] of this.#requests) {
      if (urls.includes(url)) continue;
      request.abort();
      this.#requests.delete(url);
    }
    for (const url of urls) {
      if (this.#requests.size < MOST_REQUESTS && !this.#requests.has(url)) this.#load(url);
    }
  }

  async #load(url) {
    const request = new AbortController();
    this.#requests.set(url, request);
    let bitmap = null;
    try {
      const response = await fetch(url, { signal: request.signal });
      const damage = response.headers.get("Mdcw-Damage");
      const fault = response.ok ? damage && decodeURIComponent(damage) : await response.text();
      if (response.status === 200) bitmap = await createImageBitmap(await response.blob());
      if (fault && !request.signal.aborted) this.dispatchEvent(new CustomEvent("fault", { detail: fault }));
    } catch {
      setTimeout(() => this.#tiles.get(url) === null && this.#tiles.delete(url) && this.redraw(), 3000);
    }
    if (request.signal.aborted) return bitmap?.close();
    this.#requests.delete(url);
    this.#tiles.set(url, bitmap);
    for (const [old, unused] of [...this.#tiles].slice(0, -MOST_TILES)) {
      unused?.close();
      this.#tiles.delete(old);
    }
    this.redraw();
  }
}
