// What changes in the track diagram only when the camera moves: rails, signals and names.

import { svg, tip } from "../common/dom.js";
import { clamp, distance, lengthOf, middle, outline } from "../common/geometry.js";
import { shortened } from "../common/times.js";
import { Space, textWidth } from "./labels.js";

// Signals and sections are named only once neighbouring tracks are so many pixels apart.
const ROOM_FOR_DETAIL = 21;
const RAIL_SAMPLE = 10;
const PLACE_RISES = [18, 30, 42];
const SHORT_NUMBER = 3;
const NUMBER_HEIGHT = 9;

export function rails(area, project) {
  return area.sections.map((section) => svg(
    "path",
    { class: area.platforms.has(section) ? "rail platform" : "rail", d: outline(section.lines.map(project)) },
    tip(`${area.describe(section)}, ${Math.round(section.length_m)} m`),
  ));
}

/** Names keep off the rails and off each other. Those of larger places get the first choice. */
export function names(area, project, { width, height }) {
  const visible = ([x, y]) => x >= 0 && x <= width && y >= 0 && y <= height;
  const space = new Space();
  const lines = area.sections.flatMap((section) => section.lines.map(project));
  for (const point of lines.flatMap(samples).filter(visible)) space.take(point, 4, 4);
  const label = (text, kind, size, centres) => {
    const words = shortened(text, 28);
    const half = textWidth(words, size, kind === "place" ? 700 : 400) / 2 + 2;
    const inside = centres.filter(visible).map(([x, y]) => [clamp(x, half + 4, width - half - 4), y]);
    const at = space.claim(inside, 2 * half, size);
    return at && svg("text", { class: kind, x: at[0], y: at[1] }, words);
  };
  const places = [...area.places.values()]
    .map((place) => ({ place, tracks: tracksOf(area, place, project) }))
    .filter(({ tracks }) => tracks.length)
    .sort((a, b) => b.tracks.length - a.tracks.length);
  const detailed = pitch(places) >= ROOM_FOR_DETAIL;
  const numbers = new Space();
  return [
    places.map(({ place, tracks }) => [
      placeName(place, tracks, label),
      !place.boundary && tracks.filter(({ id }) => detailed || id.length <= SHORT_NUMBER).map((track) => trackNumber(track, numbers)),
    ]),
    detailed && area.signals.map((signal) => signalSign(area, signal, project, label)),
    detailed && area.sections.map((section) => sectionName(section, project, label)),
  ];
}

function samples(line) {
  return line.slice(1).flatMap((end, index) => {
    const start = line[index];
    const count = Math.ceil(distance(start, end) / RAIL_SAMPLE) + 1;
    const at = (n) => start.map((value, axis) => value + ((end[axis] - value) * n) / count);
    return Array.from({ length: count + 1 }, (_, n) => at(n));
  });
}

/** A place's drawn tracks, from the top. */
function tracksOf(area, place, project) {
  return place.tracks
    .map(({ id, section }) => ({ id, line: project(area.named.get(section).ways[0] ?? []) }))
    .filter(({ line }) => line.length)
    .map((track) => ({ ...track, centre: middle(track.line) }))
    .sort((a, b) => a.centre[1] - b.centre[1]);
}

/** The usual pixels between neighbouring tracks. */
function pitch(places) {
  const gaps = places.flatMap(({ tracks }) => (
    tracks.slice(1).map((track, index) => track.centre[1] - tracks[index].centre[1])
  ));
  const apart = gaps.filter((gap) => gap > 1).sort((a, b) => a - b);
  return apart[Math.floor(apart.length / 3)] ?? Infinity;
}

/** Advice names a boundary by its id, so that is shown too. */
function placeName({ id, name, boundary }, tracks, label) {
  const [top, bottom] = [tracks[0].centre, tracks.at(-1).centre];
  const spots = PLACE_RISES.flatMap((rise) => [[top[0], top[1] - rise], [bottom[0], bottom[1] + rise]]);
  return label(boundary && name && name !== id ? `${id} · ${name}` : name || id, "place", 11, spots);
}

/** On the line, just left of the platform, where a train that stands there does not cover it.
 * Where tracks lie close, every other number stands further out. */
function trackNumber({ id, line }, space) {
  const [end, y] = line.reduce((a, b) => (b[0] < a[0] ? b : a));
  const words = shortened(id, 8);
  const width = textWidth(words, 10, 700) + 6;
  const spots = [6, 8 + width].map((gap) => [end - gap - width / 2, y]);
  const [x] = space.claim(spots, width, NUMBER_HEIGHT) ?? spots[0];
  return svg(
    "g",
    { class: "number" },
    svg("rect", { x: x - width / 2, y: y - 5, width, height: 10 }),
    svg("text", { x, y }, words),
  );
}

/** An arrowhead beside the end of its section, which points the way of the trains that it faces. */
function signalSign(area, { id, section, direction }, project, label) {
  const way = area.named.get(section).ways[0];
  if (!way) return null;
  const line = project(direction === "backward" ? [...way].reverse() : way);
  const [x, y] = line.at(-1);
  const sense = Math.sign(x - line[0][0]) || 1;
  const level = y - 9 * sense;
  const head = [[x, level], [x - 7 * sense, level - 3.5], [x - 7 * sense, level + 3.5]];
  const aside = sense * (10 + textWidth(id, 9) / 2);
  return [
    svg("path", { class: "signal", d: outline([head]) }, tip(`Signal ${id}`)),
    label(id, "signal", 9, [[x - aside, level], [x + aside - 7 * sense, level]]),
  ];
}

function sectionName({ id, ways }, project, label) {
  const line = project(ways[0] ?? []);
  const width = textWidth(id, 9);
  if (lengthOf(line) < width + 16) return null;
  const [x, y] = middle(line);
  const aside = width / 2 + 12;
  return label(id, "section", 9, [[x, y + 11], [x, y - 11], [x + aside, y], [x - aside, y]]);
}
