// The platform chart: for each track of a station, the plan's stays over the timetable's.

import { byId, show, svg, tip } from "../common/dom.js";
import { clamp } from "../common/geometry.js";
import { shortened } from "../common/times.js";
import { isMoved } from "../model/trains.js";
import { box, caption, nothing, rule, scale, ticks } from "./axis.js";
import { Space, textWidth } from "./labels.js";

const PAST_S = 300;
const FUTURE_S = { least: 900, most: 2400 };
const ROW = { least: 13, most: 72 };
const HEADING = 24;

export function drawPlatforms(area, scene, place) {
  const element = byId("platforms");
  if (!place) {
    show(element, nothing("This area has no station"));
    return;
  }
  const { clientWidth: width, clientHeight: height } = element.parentElement;
  const row = clamp(Math.floor((height - HEADING - 4) / place.tracks.length), ROW.least, ROW.most);
  const bottom = HEADING + row * place.tracks.length;
  const stays = scene.trains.flatMap((train) => staysOf(area, train, place, scene.trains));
  const last = Math.max(...stays.flatMap((stay) => stay.planned ?? []).filter(Number.isFinite));
  const future = clamp(last - scene.now, FUTURE_S.least, FUTURE_S.most);
  const [from, to] = [scene.now - PAST_S, scene.now + future + 60].map((t) => 60 * Math.floor(t / 60));
  const names = place.tracks.map(({ id }) => shortened(id, 8));
  const left = 18 + Math.max(...names.map((name) => textWidth(name, 11, 700)));
  const right = width - 10;
  const x = scale(from, to, left, right);
  const tops = new Map(place.tracks.map(({ id }, index) => [id, HEADING + index * row]));
  const shown = (times) => times && times[0] < to && times[1] > from;
  const plot = { clock: area.clock, x, tops, row, right, space: new Space() };
  const planned = stays.filter((stay) => shown(stay.planned) && tops.has(stay.call.platform));
  element.setAttribute("height", bottom + 2);
  show(
    element,
    [...tops.values()].map((top, index) => [
      index % 2 === 0 && box("stripe", [0, width], [top, top + row]),
      caption("place end", left - 8, top + row / 2, names[index]),
    ]),
    ticks(from + 1, to - 60, width / 60).map((time) => [
      rule("grid", x(time), HEADING, x(time), bottom),
      caption("tick", x(time), 13, area.clock.minute(time)),
    ]),
    place.tracks.map((track) => scene.closures
      .filter((closure) => closure.section.id === track.section && closure.since < to)
      .map((closure) => closedBar(plot, closure, tops.get(track.id), scene.now))),
    stays.filter((stay) => shown(stay.booked)).map((stay) => bookedBar(plot, stay)),
    planned.map((stay) => plannedBar(plot, stay, stay.train === scene.chosen)),
    rule("now", x(scene.now), HEADING - 3, x(scene.now), bottom),
    planned.map((stay) => stayName(plot, stay)),
  );
}

/** At either end of a service, the train stands for as long as it has the platform locked. */
function staysOf(area, train, place, trains) {
  const span = ([arrival, departure]) =>
    (arrival ?? departure) == null ? null : [arrival ?? departure, departure ?? arrival];
  return train.calls.flatMap((call, number) => {
    if (call.place !== place.id) return [];
    const stay = { train, call, booked: span(call.booked), planned: span(call.expected) };
    const section = area.sectionAt(place.id, call.platform);
    const time = stay.planned?.[0];
    const lock = train.locks.find((it) => it.section === section && it.since <= time && time <= it.until);
    if (!lock) return [stay];
    if (number === 0) {
      stay.planned[0] = lock.since;
      const bookedArrival = broughtAt(place, call.platform, lock.since, trains);
      if (stay.booked && bookedArrival < stay.booked[0]) stay.booked[0] = bookedArrival;
    } else if (call.expected[1] == null) {
      stay.planned[1] = lock.until;
    }
    return [stay];
  });
}

/** When the timetable brings in the service that is planned to end on a platform at a time. */
function broughtAt(place, platform, time, trains) {
  const ends = trains.map((train) => train.calls.at(-1));
  const end = ends.find((it) => it.place === place.id && it.platform === platform && it.expected[0] === time);
  return end?.booked[0] ?? Infinity;
}

function closedBar({ clock, x, row }, closure, top, now) {
  const { section, since, until } = closure;
  const words = tip(`${section.name} is closed ${clock.period(closure, now)}`);
  return box("closed", [x(since), x(until)], [top + 1, top + row - 1], words);
}

const across = (x, [since, until]) => [x(since), Math.max(x(until), x(since) + 3)];

function bookedBar({ clock, x, tops, row }, { train, call, booked }) {
  const top = tops.get(call.booked_platform ?? call.platform);
  if (top == null) return null;
  const words = `Timetable: ${train.id}, ${clock.second(booked[0])} ${clock.until(booked[1])}`;
  const down = [top + 0.76 * row, top + 0.76 * row + clamp(row / 8, 3, 5)];
  return svg("g", { "data-train": train.key }, box("booked", across(x, booked), down, tip(words)));
}

function plannedBar({ clock, x, tops, row }, { train, call, planned }, chosen) {
  const top = tops.get(call.platform);
  const kind = `${isMoved(call) ? "moved" : chosen ? "own" : "other"} ${chosen ? "chosen" : ""}`;
  const instead = isMoved(call) ? `, instead of platform ${call.booked_platform}` : "";
  const words = `${train.id}, ${clock.second(planned[0])} ${clock.until(planned[1])}${instead}`;
  const bar = box(kind, across(x, planned), [top + 0.1 * row, top + 0.72 * row], tip(words));
  return svg("g", { "data-train": train.key }, bar);
}

/** Inside its bar if it fits, or else beside it. */
function stayName({ x, tops, row, right, space }, { train, call, planned }) {
  const words = shortened(train.label, 14);
  const half = textWidth(words, 10, 700) / 2 + 2;
  const [start, end] = across(x, planned);
  const spots = end - start > 2 * half ? [(start + end) / 2] : [start - half, end + half];
  const level = tops.get(call.platform) + 0.41 * row;
  const inside = spots.filter((spot) => spot - half >= x(-Infinity) && spot + half <= right);
  const at = space.claim(inside.map((spot) => [spot, level]), 2 * half, 10);
  return at && caption(`name small ${train.late ? "late" : ""}`, ...at, words);
}
