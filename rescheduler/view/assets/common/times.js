// Times and durations as a dispatcher reads them. All times are Unix seconds.

const TIMES_REMEMBERED = 20000;

export const unix = (text) => (text ? Date.parse(text) / 1000 : null);

/** Formatting is slow, and each redraw tells the same thousands of times. */
function remembering(tell) {
  const told = new Map();
  return (time) => {
    if (told.size > TIMES_REMEMBERED) told.clear();
    if (!told.has(time)) told.set(time, tell(time));
    return told.get(time);
  };
}

/** Tells the time in the area's zone, whatever the browser's is. */
export class Clock {
  constructor(zone) {
    try {
      this.zone = zone;
      new Date().toLocaleString("en-GB", { timeZone: zone });
    } catch {
      this.zone = "UTC"; // the browser does not know the zone; the page names the one it uses
    }
    const teller = (options) => {
      const format = new Intl.DateTimeFormat("en-GB", { timeZone: this.zone, ...options });
      return remembering((time) => format.format(time * 1000));
    };
    this.second = teller({ timeStyle: "medium" });
    this.minute = teller({ timeStyle: "short" });
    this.day = teller({ weekday: "short", day: "numeric", month: "short", year: "numeric" });
    this.date = teller({ weekday: "short", day: "numeric", month: "short" });
  }

  /** A time, with its date if that is not the one of `now`. */
  dated(time, now) {
    return `${this.day(time) === this.day(now) ? "" : `${this.date(time)} `}${this.second(time)}`;
  }

  until(time, now = time) {
    return time == null || time === Infinity ? "until further notice" : `until ${this.dated(time, now)}`;
  }

  /** What is left of a span of time. */
  period({ since, until }, now) {
    return `${since > now ? `from ${this.dated(since, now)} ` : ""}${this.until(until, now)}`;
  }
}

export function duration(seconds) {
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  const padded = (number) => String(number % 60).padStart(2, "0");
  if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${padded(minutes)} min`;
  if (!minutes) return `${whole} s`;
  return whole % 60 ? `${minutes} min ${padded(whole)} s` : `${minutes} min`;
}

export const milliseconds = (value) => (value == null ? "–" : `${Math.round(value)} ms`);

export function shortened(text, length) {
  const letters = [...text];
  return letters.length > length ? `${letters.slice(0, length - 1).join("")}…` : text;
}
