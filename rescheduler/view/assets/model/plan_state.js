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

  /** The plan's `closures` or `restrictions` that are in force or to come, the first to begin first. */
  standing(kind, now) {
    const rules = (this.plan?.[kind] ?? []).map(({ section, from, until, max_speed_mps, train_type }) => (
      { section: this.#area.named.get(section), since: unix(from), until: unix(until) ?? Infinity, max_speed_mps,
        trains: train_type ? ` for ${train_type}` : "" }
    ));
    return rules.filter((rule) => rule.until > now).sort((a, b) => a.since - b.since);
  }

  /** Where trains start or end short, by their keys. */
  shortened() {
    const events = (this.plan?.shortened ?? []).filter((event) => event.starts_at || event.ends_at);
    return new Map(events.map((event) => [`${event.date}/${event.train}`, event]));
  }
}
