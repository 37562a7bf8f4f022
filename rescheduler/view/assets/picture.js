// The plan as it stands after some frames.

import { Train } from "./trains.js";
import { unix } from "./words.js";

const ADVICE_SHOWN = 200;

export class Picture {
  #area;
  #sketches = new Map();
  #made = new WeakMap();
  plan = null;
  advice = []; // oldest first

  constructor(area) {
    this.#area = area;
  }

  apply(frame) {
    this.plan = frame.plan;
    for (const [key, sketch] of Object.entries(frame.trains)) {
      if (sketch) this.#sketches.set(key, sketch);
      else this.#sketches.delete(key);
    }
    if (frame.advice.length) this.advice = this.advice.concat(frame.advice).slice(-ADVICE_SHOWN);
  }

  /** In the order in which they first lock track. */
  trains() {
    const trains = [...this.#sketches].map(([key, sketch]) => {
      if (!this.#made.has(sketch)) this.#made.set(sketch, new Train(this.#area, key, sketch));
      return this.#made.get(sketch);
    });
    return trains.sort((a, b) => a.since - b.since);
  }

  closures(now) {
    const closures = (this.plan?.closures ?? []).map(({ section, from, until }) => (
      { section: this.#area.named.get(section), since: unix(from), until: unix(until) ?? Infinity }
    ));
    return closures.filter((closure) => closure.until > now);
  }
}
