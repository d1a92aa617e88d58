// A chart of dB over log frequency, with points that a pointer or the arrow keys can move.

import { clamp, signed, svg } from "./dom.js";

const WIDTH = 400, HEIGHT = 270, LEFT = 44, RIGHT = 388, TOP = 12, BOTTOM = 232, LOWEST_HZ = 110, HIGHEST_HZ = 9000;
const DRAG_PX = 5;  // less is the wobble of a click
const MARKS = { left: "M-4.5 -4.5L4.5 4.5M-4.5 4.5L4.5 -4.5", right: "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0 -9 0" };

export const onAxis = (hz) => hz >= LOWEST_HZ && hz <= HIGHEST_HZ;

export class Chart {
  #handles = new Map();

  constructor(node, title, bottom, top, every) {
    Object.assign(this, { node, bottom, top });
    node.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
    for (let db = Math.ceil(Math.min(bottom, top) / every) * every; db <= Math.max(bottom, top); db += every) {
      node.append(svg("path", { class: "grid", d: `M${LEFT} ${this.y(db)}H${RIGHT}` }));
      node.append(svg("text", { class: "end", x: LEFT - 5, y: this.y(db) + 4 }, signed(db).replace("+", "")));
    }
    for (let hz = 125; hz <= 8000; hz *= 2) {
      node.append(svg("path", { class: "grid", d: `M${this.x(hz)} ${TOP}V${BOTTOM}` }), svg("text", { x: this.x(hz), y: BOTTOM + 15 }, hz));
    }
    node.append(svg("text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 6 }, "Frequency (Hz)"));
    node.append(svg("text", { transform: `translate(12 ${(TOP + BOTTOM) / 2}) rotate(-90)` }, title));
    // The children of an SVG ignore touch-action, so a finger on a point would scroll the page.
    node.addEventListener("touchstart", (event) => event.target.closest(".handle") && event.preventDefault(), { passive: false });
    this.under = node.appendChild(svg("g"));
    this.lines = node.appendChild(svg("g"));
  }

  x = (hz) => LEFT + ((RIGHT - LEFT) * Math.log(hz / LOWEST_HZ)) / Math.log(HIGHEST_HZ / LOWEST_HZ);
  y = (db) => BOTTOM + (TOP - BOTTOM) * clamp((db - this.bottom) / (this.top - this.bottom), 0, 1);

  line(frequencies, values, classes, tag = "polyline") {
    const points = frequencies.flatMap((hz, i) => (onAxis(hz) ? [`${this.x(hz)},${this.y(values[i])}`] : []));
    return svg(tag, { class: classes, points: points.join(" ") });
  }

  // Each point has a `key`, `label`, `ear`, `hz`, `value`, `unit`, `step` and `move(value, gesture)`.
  // Its element is kept from call to call, and so are the focus and a drag.
  showPoints(points) {
    for (const [key, handle] of this.#handles) if (!points.some((point) => point.key === key)) handle.remove(), this.#handles.delete(key);
    for (const point of points) {
      const handle = this.#handles.get(point.key) ?? this.#newHandle(point);
      handle.point = point;
      if (!handle.gesture) this.#place(handle, point.value);
    }
  }

  #place(handle, value) {
    handle.value = value;
    handle.setAttribute("transform", `translate(${this.x(handle.point.hz)} ${this.y(value)})`);
    handle.setAttribute("aria-valuenow", value);
    handle.setAttribute("aria-valuetext", `${value} ${handle.point.unit}`);
    handle.firstChild.textContent = `${handle.point.label}: ${value} ${handle.point.unit}`;
  }

  #newHandle({ key, label, ear, step }) {
    const [low, high] = [Math.min(this.bottom, this.top), Math.max(this.bottom, this.top)];
    const attributes = { class: `handle ${ear}`, tabindex: 0, role: "slider", "aria-label": label, "aria-valuemin": low, "aria-valuemax": high };
    const handle = svg("g", attributes, svg("title"), svg("circle", { class: "reach", r: 10 }), svg("path", { class: "mark", d: MARKS[ear] }));
    const move = (from, by) => {
      const stepped = +clamp(from + Math.round(by / step) * step, Math.min(low, from), Math.max(high, from)).toFixed(1);
      if (stepped === handle.value) return;
      this.#place(handle, stepped);
      handle.point.move(stepped, handle.gesture);
    };
    // From the pointer's way alone, since an alert may move the page under it.
    const draggedDb = ({ clientY }) => ((clientY - handle.fromY) / this.node.getScreenCTM().d / (TOP - BOTTOM)) * (this.top - this.bottom);
    handle.onpointerdown = (event) => {
      handle.setPointerCapture(event.pointerId);
      Object.assign(handle, { gesture: 1 + Math.random(), from: handle.value, fromY: event.clientY });
    };
    handle.onpointermove = (event) => {
      if (!handle.gesture || (handle.value === handle.from && Math.abs(event.clientY - handle.fromY) < DRAG_PX)) return;
      move(handle.from, draggedDb(event));
    };
    handle.onlostpointercapture = () => (handle.gesture = null);
    handle.onkeydown = (event) => {
      const upwards = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!upwards) return;
      event.preventDefault();
      move(handle.value, upwards * step * Math.sign(this.top - this.bottom));
    };
    this.#handles.set(key, this.node.appendChild(handle));
    return handle;
  }
}
