// What the present plan asks of a dispatcher. Every time and reason is read from that plan.

import { isMoved } from "./trains.js";

const LEAST_WAIT_S = 10;
const LONG_WAIT_S = 60;

/** Soonest first. A `minor` order is a short hold, or another track where the train does not stop. */
export function orders(area, scene) {
  return scene.trains
    .flatMap((train) => [
      ...shortEnds(area, train, scene),
      ...platformChanges(area, train, scene),
      ...holds(area, train, scene.now),
    ])
    .sort((a, b) => a.time - b.time);
}

function holds({ clock, places }, { key, id, waits }, now) {
  const where = (at) => `${places.get(at)?.boundary ? "outside" : "at"} ${at}`;
  return waits
    .filter(({ since, until }) => until > now && until - since > LEAST_WAIT_S)
    .map(({ at, since, until, reason }) => ({
      time: since,
      key,
      what: `Hold ${id} ${where(at)} ${clock.until(until, now)}`,
      why: reason,
      minor: until - since < LONG_WAIT_S,
    }));
}

function shortEnds({ clock }, { key, id, calls }, { shortened, now }) {
  const { place, expected: [time] } = calls.at(-1);
  if (shortened.get(key)?.ends_at !== place || time == null || time < now) return [];
  return [{ time, key, what: `End ${id} short at ${place}`, why: `it arrives at ${clock.second(time)}` }];
}

/** A unit that turns round is moved once, so its two services make one order until it is there. */
function platformChanges(area, train, scene) {
  const { key, id, calls } = train;
  return calls.filter(isMoved).flatMap((call) => {
    const { place, platform, booked_platform, stop, expected } = call;
    const time = expected[0] ?? expected[1];
    if (time == null || time < scene.now) return [];
    const stock = call === calls[0] && scene.trains.find((other) => other.forms(train));
    const arrival = stock && stock.calls.at(-1);
    if (arrival && isMoved(arrival) && arrival.expected[0] >= scene.now) return [];
    const onward = call === calls.at(-1) && scene.trains.find((other) => train.forms(other));
    const track = `${stop ? "platform" : "track"} ${platform} at ${place}`;
    const what = `${id} takes ${track}, not ${booked_platform}`;
    const why = stock ? `its stock arrives there as ${stock.id}` : whyMoved(area, call, [train, onward], scene);
    const leaves = onward && `${id} leaves as ${onward.id}`;
    return [{ time, key, what, why: [why, leaves].filter(Boolean).join("; "), minor: !stop }];
  });
}

/** A pin, or what has the booked track while the services of a unit need the other one. */
function whyMoved(area, { place, platform, booked_platform, expected }, unit, { plan, trains, closures }) {
  const own = unit.filter(Boolean);
  const pin = plan.pins.find((it) => (
    own.some(({ key }) => key === `${it.date}/${it.train}`) && it.place === place && it.platform === platform
  ));
  if (pin) return `pin ${pin.pin}`;
  const [taken, booked] = [platform, booked_platform].map((track) => area.sectionAt(place, track));
  const time = expected[0] ?? expected[1];
  const stay = own.flatMap(({ locks }) => (
    locks.filter(({ section, since, until }) => section === taken && since <= time && time <= until)
  ));
  const inTheWay = ({ section, since, until }) => (
    section === booked && stay.some((lock) => since < lock.until && lock.since < until)
  );
  if (closures.some(inTheWay)) return `${booked.name} is closed`;
  const other = trains.find((train) => !own.includes(train) && train.locks.some(inTheWay));
  return other && `${other.id} holds ${booked.name}`;
}
