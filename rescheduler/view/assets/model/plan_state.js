// The plan as it stands after some frames.

import { unix } from "../common/times.js";
import { Train } from "./trains.js";

const ADVICE_SHOWN = 200;

export class PlanState {
  #area;
  #compactTrains = new Map();
  #made = new WeakMap();
  plan = null;
  advice = []; // oldest first

  constructor(area) {
    this.#area = area;
  }

  apply(frame) {
    this.plan = frame.plan;
    for (const [key, compact] of Object.entries(frame.trains)) {
      if (compact) this.#compactTrains.set(key, compact);
      else this.#compactTrains.delete(key);
    }
    if (frame.advice.length) this.advice = this.advice.concat(frame.advice).slice(-ADVICE_SHOWN);
  }

  /** In the order in which they first lock track. */
  trains() {
    const trains = [...this.#compactTrains].map(([key, compact]) => {
      if (!this.#made.has(compact)) this.#made.set(compact, new Train(this.#area, key, compact));
      return this.#made.get(compact);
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
