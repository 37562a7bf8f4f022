// The track diagram: rails and names, which change only with the camera, and the traffic on them.

import { Camera } from "./camera.js";
import { byId, show, svg, tip } from "./dom.js";
import { bounds, clamp, distance, lengthOf, middle, outline } from "./geometry.js";
import { Space, textWidth } from "./labels.js";
import { duration, shortened } from "./words.js";

const TAG_HEIGHT = 17;
const LONGEST_NAME = 24;
// Signals and section names are left out until there are so many pixels for each section.
const ROOM_FOR_DETAIL = 16;

export class TrackDiagram {
  #view;

  constructor(area, redraw) {
    this.area = area;
    const points = area.sections.flatMap((section) => section.lines.flat());
    this.camera = new Camera(byId("track"), bounds(points), redraw);
    this.layers = { rails: svg("g", {}), routes: svg("g", {}), trains: svg("g", {}) };
    byId("track").append(...Object.values(this.layers));
    const undrawn = area.sections.filter((section) => !section.ways.length).length;
    const gaps = undrawn > 0 && `sections with no coordinates are not shown: ${undrawn}`;
    show(byId("track-note"), area.schematic ? "drawn from the links between sections" : gaps);
  }

  draw(scene) {
    const view = this.camera.measure();
    if (view !== this.#view) show(this.layers.rails, this.#rails(), this.#names());
    this.#view = view;
    const present = scene.trains
      .filter((train) => train.since <= scene.now && scene.now < train.until)
      .map((train) => ({ train, ...train.linesAt(scene.now) }));
    show(
      this.layers.routes,
      scene.chosen && this.#path(wayAhead(scene.chosen, scene.now), "ahead"),
      this.#path(present.flatMap(({ route }) => route), "set"),
      this.#conditions(scene),
    );
    show(this.layers.trains, this.#trains(present, scene));
  }

  #project = (line) => line.map(this.camera.project);

  #path(lines, kind, ...children) {
    return svg("path", { class: kind, d: outline(lines.map(this.#project)) }, children);
  }

  #rails() {
    const stations = [...this.area.places.values()].filter((place) => !place.boundary);
    const platforms = new Set(stations.flatMap((place) => place.tracks.map((t) => t.section)));
    return this.area.sections.map(({ id, lines, length_m }) => {
      const kind = platforms.has(id) ? "rail platform" : "rail";
      return this.#path(lines, kind, tip(`${id}, ${Math.round(length_m)} m`));
    });
  }

  #names() {
    const space = new Space();
    const label = (text, kind, size, centres) => {
      const words = shortened(text, LONGEST_NAME);
      const width = textWidth(words, size, kind === "place" ? 700 : 400) + 4;
      const inside = ([x, y]) => {
        const visible = x > 0 && x < this.camera.width;
        return [visible ? clamp(x, width / 2 + 4, this.camera.width - width / 2 - 4) : x, y];
      };
      const at = space.claim(centres.map(inside), width, size + 1);
      return at && svg("text", { class: kind, x: at[0], y: at[1] }, words);
    };
    const places = [...this.area.places.values()].sort((a, b) => b.tracks.length - a.tracks.length);
    const names = places.map((place) => this.#placeNames(place, label));
    const drawn = this.area.sections.filter((section) => section.ways.length);
    const lines = drawn.map((section) => this.#project(section.ways[0]));
    const spans = lines.map((line) => Math.abs(line[0][0] - line.at(-1)[0])).sort((a, b) => a - b);
    if (!(spans[spans.length >> 1] >= ROOM_FOR_DETAIL)) return names;
    const signals = this.area.signals.map((signal) => this.#signal(signal, label));
    const sections = drawn.map(({ id }, index) => {
      const [x, y] = middle(lines[index]);
      const fits = lengthOf(lines[index]) > textWidth(id, 9) + 24;
      return fits && label(id, "section", 9, [[x, y + 10]]);
    });
    return [names, signals, sections];
  }

  #placeNames(place, label) {
    const tracks = place.tracks
      .map(({ id, section }) => ({ id, way: this.area.named.get(section).ways[0] }))
      .filter(({ way }) => way)
      .map(({ id, way }) => ({ id, at: middle(this.#project(way)) }));
    if (!tracks.length) return [];
    const highest = tracks.reduce((a, b) => (b.at[1] < a.at[1] ? b : a)).at;
    const lowest = tracks.reduce((a, b) => (b.at[1] > a.at[1] ? b : a)).at;
    const spots = [[highest[0], highest[1] - 27], [lowest[0], lowest[1] + 27]];
    const numbers = place.boundary ? [] : tracks;
    return [
      label(place.name || place.id, "place", 11, spots),
      numbers.map(({ id, at: [x, y] }) => label(id, "number", 10, [[x, y - 8]])),
    ];
  }

  /** An arrowhead beside the end of its section, which points the way of the trains it faces. */
  #signal({ id, section, direction }, label) {
    const way = this.area.named.get(section).ways[0];
    if (!way) return null;
    const line = this.#project(direction === "backward" ? [...way].reverse() : way);
    const [x, y] = line.at(-1);
    const sense = Math.sign(x - line[0][0]) || 1;
    const level = y - 8 * sense;
    const head = [[x, level], [x - 7 * sense, level - 3.5], [x - 7 * sense, level + 3.5]];
    return [
      svg("path", { class: "signal", d: outline([head]) }, tip(`Signal ${id}`)),
      label(id, "signal", 9, [[x - sense * (10 + textWidth(id, 9) / 2), level]]),
    ];
  }

  #conditions({ plan, closures }) {
    const slow = (plan?.restrictions ?? []).map(({ section, max_speed_mps }) => {
      const words = tip(`${section} is restricted to ${max_speed_mps} m/s`);
      return this.#path(this.area.named.get(section).lines, "slow", words);
    });
    const closed = closures.map(({ section, until }) => {
      const words = `${section.id} is closed ${this.area.clock.until(until)}`;
      const [x, y] = section.ways.length ? middle(this.#project(section.ways[0])) : [];
      const sign = x != null && svg(
        "g",
        { class: "no-entry", transform: `translate(${x} ${y})` },
        svg("circle", { r: 7 }), svg("path", { d: "M-4 0H4" }), tip(words),
      );
      return [this.#path(section.lines, "closed", tip(words)), sign];
    });
    return [slow, closed];
  }

  #trains(present, { chosen, held }) {
    const space = new Space();
    const drawn = present.filter(({ body }) => body.length).map(({ train, body }) => {
      const mood = held.has(train.key) ? "held" : train.late ? "late" : "";
      const kind = `train ${mood} ${train === chosen ? "chosen" : ""}`;
      const line = this.#project(body.flat());
      const words = `${train.id}, ${train.delay > 0 ? `${duration(train.delay)} late` : "on time"}`;
      const group = (...parts) => svg("g", { class: kind, "data-train": train.key }, parts, tip(words));
      return [
        group(this.#path(body, "body"), train.runs.length > 0 && nose(line)),
        group(tag(shortened(train.label, LONGEST_NAME), middle(line), space)),
      ];
    });
    return [drawn.map(([body]) => body), drawn.map(([, name]) => name)];
  }
}

function wayAhead(train, now) {
  const current = train.runAt(now);
  const coming = train.runs.slice(Math.max(train.runs.indexOf(current), 0));
  return coming.flatMap((run) => run.lines(run === current ? run.headAt(now) : 0, Infinity));
}

function nose(line) {
  const [x, y] = line.at(-1);
  const behind = line.findLast((point) => distance(point, [x, y]) > 0.1);
  if (!behind) return null;
  const angle = (Math.atan2(y - behind[1], x - behind[0]) * 180) / Math.PI;
  const transform = `translate(${x.toFixed(1)} ${y.toFixed(1)}) rotate(${angle.toFixed()})`;
  return svg("path", { class: "nose", d: "M-2 -6L7 0L-2 6Z", transform });
}

/** A train's name, as near to it as the others' allow, with a line to it. */
function tag(words, [x, y], space) {
  const width = textWidth(words, 11, 700) + 10;
  const shifts = [0, 1, -1, 2, -2].map((columns) => columns * (width + 4));
  const spots = shifts.flatMap((shift) => [-15, 15].map((rise) => [x + shift, y + rise]));
  const at = space.claim(spots, width + 2, TAG_HEIGHT + 1) ?? spots[0];
  const box = { x: at[0] - width / 2, y: at[1] - TAG_HEIGHT / 2, width, height: TAG_HEIGHT, rx: 3 };
  return [
    svg("path", { class: "leader", d: outline([[[x, y], at]]) }),
    svg("rect", box),
    svg("text", { x: at[0], y: at[1] }, words),
  ];
}
