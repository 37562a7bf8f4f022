// The page's words: what needs attention, what to do next, and what the plans have said.

import { byId, html, show } from "./common/dom.js";
import { isMoved } from "./model/trains.js";

const LEAST_WAIT_S = 10;

function line(kind, train, margin, what, why) {
  const words = html("span", {}, html("b", {}, what), why ? html("small", {}, why) : null);
  return html("li", { class: kind, "data-train": train }, html("i", {}, margin), words);
}

export function drawAttention(area, { plan, closures }) {
  const { held = [], warnings = [], restrictions = [], pins = [], broken_connections = [] } = plan ?? {};
  const lines = [
    ...warnings.map((warning) => line("warn", null, "Warning", warning)),
    ...closures.map(({ section, until }) => (
      line("bad", null, "Closed", area.describe(section), area.clock.until(until))
    )),
    ...held.map(({ id, date, reason }) => line("bad", `${date}/${id}`, "Held", id, reason)),
    ...broken_connections.map(({ train, date, feeder, place }) => (
      line("warn", `${date}/${train}`, "Connection", train, `leaves ${place} without ${feeder}`)
    )),
    ...restrictions.map(({ section, max_speed_mps }) => (
      line("warn", null, "Restricted", area.describe(area.named.get(section)), `to ${max_speed_mps} m/s`)
    )),
    ...pins.map(({ pin, train, date }) => line("pin", `${date}/${train}`, "Pinned", train, pin)),
  ];
  const calm = html("li", { class: "empty" }, "No closure, held train or warning.");
  show(byId("attention"), lines.length ? lines : calm);
}

export function drawOrders(area, { trains, now, advice, plan }) {
  const orders = trains
    .flatMap((train) => [...holds(area, train, now), ...platformChanges(train, now, advice)])
    .sort((a, b) => a.time - b.time)
    .map(({ time, key, what, why }) => (
      line(time <= now ? "due" : "", key, time <= now ? "Now" : area.clock.second(time), what, why)
    ));
  const idle = plan ? "No train needs holding or another platform." : "There is no plan yet.";
  show(byId("orders"), orders.length ? orders : html("li", { class: "empty" }, idle));
}

function holds({ clock, places }, { key, id, waits }, now) {
  const where = (at) => `${places.get(at)?.boundary ? "outside" : "at"} ${at}`;
  return waits
    .filter(({ since, until }) => until > now && until - since > LEAST_WAIT_S)
    .map(({ at, since, until, reason }) => (
      { time: since, key, what: `Hold ${id} ${where(at)} ${clock.until(until)}`, why: reason }
    ));
}

/** The reason for a change is told once, in the advice of the plan that made it. */
function platformChanges({ key, id, calls }, now, advice) {
  return calls.filter(isMoved).flatMap(({ place, platform, booked_platform, stop, expected }) => {
    const time = expected[0] ?? expected[1];
    if (time == null || time < now) return [];
    const track = `${stop ? "platform" : "track"} ${platform} at ${place}`;
    const told = advice.findLast(([, train, text]) => train === key && text.includes(track));
    const why = told && whatAndWhy(told[2], key)[1];
    return [{ time, key, what: `${id} takes ${track}, not ${booked_platform}`, why }];
  });
}

/** Advice reads "what: why". The train's id, which ends its key, may have a colon of its own. */
function whatAndWhy(text, key) {
  const colon = text.indexOf(": ", key ? key.length - key.indexOf("/") - 1 : 0);
  return colon < 0 ? [text] : [text.slice(0, colon), text.slice(colon + 2)];
}

/** What a later plan has said anew of a train is dimmed. */
export function drawAdvice({ clock }, { advice }) {
  const newest = new Map(advice.map(([time, train]) => [train, time]));
  const lines = [...advice].sort((a, b) => b[0] - a[0]).map(([time, train, text]) => {
    const kind = train && time < newest.get(train) ? "old" : "";
    return line(kind, train, clock.second(time), ...whatAndWhy(text, train));
  });
  show(byId("advice"), lines.length ? lines : html("li", { class: "empty" }, "Nothing has changed yet."));
}
