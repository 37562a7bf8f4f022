// The blocking-time diagram: the chosen train's route across, time downwards, and all locks on it.

import { byId, show, svg, tip } from "../common/dom.js";
import { clamp, outline } from "../common/geometry.js";
import { shortened } from "../common/times.js";
import { box, caption, nothing, rule, scale, ticks } from "./axis.js";
import { Space, textWidth } from "./labels.js";

const FRAME = { left: 46, right: 12, top: 38, bottom: 8 };
const AROUND_S = 120;
const LONGEST_PAST_S = 900;
const LONGEST_SHOWN_S = 5400;
const SAMPLE_S = 5;
const LEAST_SHARE = 0.004; // of the route's length, so that a switch of no length still shows

export function drawBlocking(area, scene) {
  const element = byId("blocking");
  const train = scene.chosen;
  if (!train?.runs.length) {
    show(element, nothing(train ? `${train.id} has no route` : "No train is planned"));
    return;
  }
  const { width, height } = element.getBoundingClientRect();
  const columns = columnsOf(train, width);
  const [from, to] = period(train, scene.now);
  const y = scale(from, to, FRAME.top, height - FRAME.bottom);
  const [left, right] = [FRAME.left, width - FRAME.right];
  const plot = { area, columns, from, to, y, left, right, space: new Space() };
  const others = scene.trains.filter((other) => other !== train);
  const stairs = [train, ...others].map((each) => stairway(plot, each, each === train));
  show(
    element,
    ticks(from, to, height / 40).map((time) => [
      rule("grid", left, y(time), right, y(time)),
      caption("tick end", left - 6, y(time), area.clock.minute(time)),
    ]),
    headings(plot, train),
    scene.closures.map((closure) => blocks(plot, closure, "closed", "Closed")),
    stairs.map(({ locks }) => locks),
    timetable(plot, train),
    trajectory(plot, train),
    stairs.map(({ name }) => name),
    from <= scene.now && scene.now <= to && rule("now", left, y(scene.now), right, y(scene.now)),
  );
}

/** One column for each section of each run, so a reversal unfolds to the right. */
function columnsOf(train, width) {
  const steps = train.runs.flatMap((run) => run.steps.map((step) => ({ ...step, run })));
  const least = LEAST_SHARE * steps.reduce((sum, step) => sum + step.section.length_m, 1);
  const widths = steps.map((step) => Math.max(step.section.length_m, least));
  const x = scale(0, widths.reduce((a, b) => a + b), FRAME.left, width - FRAME.right);
  let sum = 0;
  return steps.map((step, index) => ({ ...step, left: x(sum), right: x((sum += widths[index])) }));
}

/** From before the train's first lock to after its last move, in whole minutes. */
function period(train, now) {
  const end = train.runs.at(-1).points.at(-1).arrival;
  const last = train.until === Infinity ? Math.max(end, now) : end;
  const first = Math.max(train.since - AROUND_S, Math.min(now, last) - LONGEST_PAST_S);
  const from = 60 * Math.floor(first / 60);
  return [from, Math.min(60 * Math.ceil((last + AROUND_S) / 60), from + LONGEST_SHOWN_S)];
}

function covered({ columns, from, to }, { section, since, until }) {
  return since < to && until > from ? columns.filter((column) => column.section === section) : [];
}

function blocks(plot, lock, kind, owner) {
  const { area: { clock }, y } = plot;
  return covered(plot, lock).map(({ left, right }) => {
    const words = `${owner}: ${lock.section.id}, ${clock.second(lock.since)} ${clock.until(lock.until)}`;
    return box(kind, [left, right], [y(lock.since), y(lock.until)], tip(words));
  });
}

/** A train's locks, those by which it cuts the route on the flat, and its name where there is room. */
function stairway(plot, train, own) {
  const { y, space } = plot;
  const crossing = own ? [] : train.locks.flatMap((lock) => (
    lock.section.crosses.map((id) => ({ ...lock, section: plot.area.named.get(id) }))
  ));
  const spots = [...train.locks, ...crossing].flatMap((lock) => covered(plot, lock).map(({ left, right }) => {
    const [top, bottom] = [y(lock.since), y(lock.until)];
    return { x: (left + right) / 2, y: (top + bottom) / 2, size: (right - left) * (bottom - top) };
  }));
  if (!spots.length) return {};
  const words = shortened(train.id, 12);
  const half = textWidth(words, 11, 700) / 2 + 2;
  const centres = spots
    .sort((a, b) => b.size - a.size)
    .map((spot) => [clamp(spot.x, plot.left + half, plot.right - half), spot.y]);
  const at = space.claim(centres, 2 * half, 13);
  const locks = train.locks.map((lock) => blocks(plot, lock, own ? "own" : "other", train.id));
  const crossings = crossing.map((lock) => blocks(plot, lock, "crossing", `${train.id} crosses`));
  return {
    locks: svg("g", { "data-train": train.key }, crossings, locks),
    name: at && caption("name", ...at, words),
  };
}

function trajectory({ columns, from, to, y }, train) {
  const points = [];
  for (let time = from; time <= Math.min(to, train.until); time += SAMPLE_S) {
    const run = train.runAt(time);
    const head = run?.headAt(time);
    const column = columns.find((each) => each.run === run && head <= each.end + 0.5);
    if (column) points.push([scale(column.start, column.end, column.left, column.right)(head), y(time)]);
  }
  return svg("path", { class: "trajectory", d: outline([points]) });
}

/** Each call that lies on the route, with where it is across the diagram. */
function callsAcross({ area, columns }, train) {
  let passed = 0;
  return train.calls.flatMap((call, number) => {
    const section = area.sectionAt(call.place, call.platform);
    const index = columns.findIndex((column, n) => n >= passed && column.section === section);
    if (index < 0) return [];
    passed = index;
    const enters = number === 0 && area.places.get(call.place).boundary;
    return [{ call, x: enters ? columns[index].left : columns[index].right }];
  });
}

function timetable(plot, train) {
  const { from, to, y, area } = plot;
  const calls = callsAcross(plot, train)
    .map(({ call, x }) => ({ call, x, times: call.booked.filter((time) => time != null) }))
    .filter(({ times }) => times[0] <= to && times.at(-1) >= from);
  const line = calls.flatMap(({ x, times }) => times.map((time) => [x, y(time)]));
  const marks = calls.map(({ call, x, times }) => {
    const words = tip(`Timetable: ${call.place} ${times.map(area.clock.second).join(" to ")}`);
    return box("booked", [x - 3, x + 3], [y(times[0]) - 3, y(times.at(-1)) + 3], words);
  });
  return [svg("path", { class: "booked", d: outline([line]) }), marks];
}

function headings(plot, train) {
  const { columns, space, to, y } = plot;
  const places = callsAcross(plot, train).map(({ call, x }) => {
    const words = shortened(call.stop ? `${call.place} ${call.platform}` : call.place, 18);
    const half = textWidth(words, 11, 700) / 2 + 3;
    const at = space.claim([[clamp(x, half, plot.right + FRAME.right - half), 13]], 2 * half, 12);
    return [rule("grid", x, FRAME.top, x, y(to)), at && caption("place", ...at, words)];
  });
  const sections = columns.map(({ section, left, right }) => (
    textWidth(section.id, 9) + 2 < right - left && caption("section", (left + right) / 2, 29, section.id)
  ));
  return [places, sections];
}
