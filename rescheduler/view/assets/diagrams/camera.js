// Zoom and pan: from the layout's coordinates to the pixels of an element.

import { byId } from "../common/dom.js";
import { clamp } from "../common/geometry.js";

const MARGIN = { x: 44, y: 26 };
const MOST_STRETCH = 4; // a long, flat layout is drawn taller, to keep its tracks apart
const UPRIGHT_ZOOM = 0.65; // zooming spreads a layout more along its tracks than across them
const MOST_ZOOM = 40;
const BUTTON_ZOOM = 1.6;
const WHEEL_ZOOM = 1.002;

export class Camera {
  constructor(element, extent, onMove) {
    Object.assign(this, { element, extent, onMove });
    this.zoom = 1;
    this.centre = [0, 0];
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("pointermove", (event) => this.#drag(event));
    byId("zoom-in").addEventListener("click", () => this.#zoomBy(BUTTON_ZOOM));
    byId("zoom-out").addEventListener("click", () => this.#zoomBy(1 / BUTTON_ZOOM));
    byId("zoom-fit").addEventListener("click", () => this.#zoomBy(0));
  }

  /** Call before `project`. Gives a value that changes whenever the projection does. */
  measure() {
    const { left, right, top, bottom } = this.extent;
    ({ width: this.width, height: this.height } = this.element.getBoundingClientRect());
    const across = Math.max(this.width - 2 * MARGIN.x, 1) / Math.max(right - left, 1);
    const down = Math.max(this.height - 2 * MARGIN.y, 1) / Math.max(bottom - top, 1);
    this.scale = [
      Math.min(across, down * MOST_STRETCH) * this.zoom,
      Math.min(down, across * MOST_STRETCH) * this.zoom ** UPRIGHT_ZOOM,
    ];
    const within = (axis, least, most, pixels) => {
      const half = Math.min(pixels / 2 / this.scale[axis], (most - least) / 2);
      return clamp(this.centre[axis], least + half, most - half);
    };
    this.centre = [
      within(0, left, right, this.width - 2 * MARGIN.x),
      within(1, top, bottom, this.height - 2 * MARGIN.y),
    ];
    return [this.width, this.height, this.scale, this.centre].join();
  }

  project = ([x, y]) => [
    this.width / 2 + (x - this.centre[0]) * this.scale[0],
    this.height / 2 + (y - this.centre[1]) * this.scale[1],
  ];

  /** What is `offset` pixels from the middle stays where it is. */
  #zoomBy(factor, offset = [0, 0]) {
    const fixed = offset.map((pixels, axis) => this.centre[axis] + pixels / this.scale[axis]);
    this.zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    this.measure();
    this.centre = fixed.map((value, axis) => value - offset[axis] / this.scale[axis]);
    this.onMove();
  }

  #wheel(event) {
    if (this.zoom === 1 && event.deltaY > 0) return; // nothing to zoom out of, so the page scrolls
    event.preventDefault();
    const { left, top } = this.element.getBoundingClientRect();
    const offset = [event.clientX - left - this.width / 2, event.clientY - top - this.height / 2];
    this.#zoomBy(WHEEL_ZOOM ** -event.deltaY, offset);
  }

  #drag(event) {
    if (event.buttons !== 1) return;
    this.element.setPointerCapture(event.pointerId);
    const moved = [event.movementX, event.movementY];
    this.centre = this.centre.map((value, axis) => value - moved[axis] / this.scale[axis]);
    this.onMove();
  }
}
