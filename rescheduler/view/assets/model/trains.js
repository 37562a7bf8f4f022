// A train's plan, and where it puts the train at any time.

import { clamp, stretch } from "../common/geometry.js";
import { wayThrough } from "./area.js";

export const LATE_S = 60;

/** A train's way in one direction. Distances are metres from the start of its first section. */
class Run {
  constructor(area, { steps, points }) {
    const sections = steps.map(([number]) => area.sections[number]);
    let end = 0;
    this.steps = sections.map((section, index) => ({
      section,
      start: end,
      end: (end += section.length_m),
      way: wayThrough(section, steps[index][1], sections[index - 1], sections[index + 1]),
    }));
    this.points = points.map(([distance, arrival, departure, speed]) => (
      { distance, arrival, departure: departure ?? Infinity, speed }
    ));
  }

  /** Between two waypoints, this is a smooth guess from the speeds at both. */
  headAt(time) {
    const index = this.points.findLastIndex((point) => point.arrival <= time);
    const [from, to] = [this.points[Math.max(index, 0)], this.points[index + 1]];
    if (index < 0 || !to || time <= from.departure) return from.distance;
    const [span, length] = [to.arrival - from.departure, to.distance - from.distance];
    const share = (time - from.departure) / span;
    const [first, last] = [from, to].map(({ speed }) => Math.min(speed * span, 3 * length));
    const bend = share * (1 - share) * ((1 - share) * first - share * last);
    return from.distance + length * share * share * (3 - 2 * share) + bend;
  }

  /** The drawn lines between two distances. */
  lines(from, to) {
    return this.steps
      .filter((step) => step.way.length && step.end >= from && step.start <= to)
      .map(({ way, start, end }) => {
        const share = (at) => clamp((at - start) / (end - start), 0, 1);
        return end > start ? stretch(way, share(from), share(to)) : way;
      });
  }
}

export class Train {
  #area;
  #compactRuns;
  #runs;

  constructor(area, key, compact) {
    this.#area = area;
    this.#compactRuns = compact.runs;
    this.key = key;
    this.id = compact.id;
    this.delay = compact.delay_s;
    this.late = compact.delay_s >= LATE_S;
    this.length = area.trainLengths.get(compact.type);
    this.calls = compact.calls;
    this.waits = compact.waits.map(([at, since, until, reason]) => (
      { at, since, until: until ?? Infinity, reason }
    ));
    this.locks = compact.locks.map(([number, since, until]) => (
      { section: area.sections[number], since, until: until ?? Infinity }
    ));
    this.since = Math.min(...this.locks.map((lock) => lock.since));
    this.until = Math.max(...this.locks.map((lock) => lock.until));
  }

  get runs() {
    return (this.#runs ??= this.#compactRuns.map((run) => new Run(this.#area, run)));
  }

  /** Its id, and its minutes late if it has any. */
  get label() {
    return this.late ? `${this.id} +${Math.floor(this.delay / 60)}` : this.id;
  }

  /** Whether the other train takes over this one's platform at the moment that it arrives. */
  forms(other) {
    const [end, start] = [this.calls.at(-1), other.calls[0]];
    const together = end.place === start.place && end.platform === start.platform;
    return together && end.stop && other !== this && other.since === end.expected[0];
  }

  runAt(time) {
    return this.runs.findLast((run) => run.points[0].arrival <= time);
  }

  /** The lines under the train (`body`), and those that it has locked (`route`). */
  linesAt(time) {
    const current = this.locks.filter((lock) => lock.since <= time && time < lock.until);
    const locked = new Set(current.map((lock) => lock.section));
    if (!this.#compactRuns.length) {
      return { body: [...locked].flatMap((section) => section.ways.slice(0, 1)), route: [] };
    }
    const run = this.runAt(time);
    const steps = (run ?? this.runs[0]).steps.filter((step) => locked.has(step.section));
    const head = run?.headAt(time);
    const body = run && locked.size ? run.lines(head - this.length, head) : [];
    return { body, route: steps.map((step) => step.way) };
  }
}

/** A train's key is its service date, a slash and its id. */
export const idOf = (key) => key.slice(key.indexOf("/") + 1);

export const isMoved = (call) =>
  call.platform != null && call.booked_platform != null && call.platform !== call.booked_platform;
