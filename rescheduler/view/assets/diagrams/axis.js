// What the two charts share.

import { svg } from "../common/dom.js";
import { clamp } from "../common/geometry.js";

const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 360];

/** Maps a range onto pixels. What lies beyond it stays at its edge. */
export function scale(from, to, firstPixel, lastPixel) {
  const share = (value) => clamp((value - from) / (to - from || 1), 0, 1);
  return (value) => Math.round(10 * (firstPixel + share(value) * (lastPixel - firstPixel))) / 10;
}

/** Round times in a range, no more than `most` of them. */
export function ticks(from, to, most) {
  const step = 60 * (TICK_MINUTES.find((minutes) => (to - from) / 60 / minutes <= most) ?? 1440);
  const first = Math.ceil(from / step) * step;
  return Array.from({ length: Math.floor((to - first) / step) + 1 }, (_, n) => first + n * step);
}

export function box(kind, [left, right], [top, bottom], ...children) {
  const [width, height] = [Math.max(right - left, 1), Math.max(bottom - top, 1)];
  return svg("rect", { class: kind, x: left, y: top, width, height }, children);
}

export const rule = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });

export const caption = (kind, x, y, words) => svg("text", { class: kind, x, y }, words);

export const nothing = (words) => caption("nothing", "50%", 60, words);
