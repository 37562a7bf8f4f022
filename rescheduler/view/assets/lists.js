// The page's words: what needs attention, what to do next, and what the plans have said.

import { byId, html, show } from "./common/dom.js";
import { duration } from "./common/times.js";
import { orders } from "./model/orders.js";
import { idOf } from "./model/trains.js";

const MOST_FOUND = 4;

function line(kind, train, margin, what, why) {
  const words = html("span", {}, html("b", {}, what), why ? html("small", {}, why) : null);
  return html("li", { class: kind, "data-train": train }, html("i", {}, margin), words);
}

const remark = (words, kind = "empty") => html("li", { class: kind }, words);

/** What is in force comes before what is yet to begin. */
export function drawAttention(area, { plan, now, trains, closures, restrictions, shortened }) {
  const { held = [], warnings = [], pins = [], broken_connections = [] } = plan ?? {};
  const begun = ({ since }) => since <= now;
  const coming = (rule) => !begun(rule);
  const closure = (rule) => line(
    begun(rule) ? "bad" : "", null, begun(rule) ? "Closed" : "To close",
    area.describe(rule.section), area.clock.period(rule, now),
  );
  const restriction = (rule) => line(
    begun(rule) ? "warn" : "", null, begun(rule) ? "Restricted" : "To restrict",
    area.describe(rule.section), `to ${rule.max_speed_mps} m/s${rule.trains} ${area.clock.period(rule, now)}`,
  );
  const short = ({ key, id }) => {
    const { starts_at, ends_at } = shortened.get(key);
    const ends = [starts_at && `starts at ${starts_at}`, ends_at && `ends at ${ends_at}`];
    return line("warn", key, "Runs short", id, ends.filter(Boolean).join(" and "));
  };
  const lines = [
    ...warnings.map((warning) => line("warn", null, "Warning", warning)),
    ...closures.filter(begun).map(closure),
    ...held.map(({ id, date, reason }) => line("bad", `${date}/${id}`, "Held", id, reason)),
    ...trains.filter(({ key, until }) => shortened.has(key) && until > now).map(short),
    ...broken_connections.map(({ train, date, feeder, place }) => (
      line("warn", `${date}/${train}`, "Connection", train, `leaves ${place} without ${feeder}`)
    )),
    ...restrictions.filter(begun).map(restriction),
    ...pins.map(({ pin, train, date }) => line("pin", `${date}/${train}`, "Pinned", train, pin)),
    ...closures.filter(coming).map(closure),
    ...restrictions.filter(coming).map(restriction),
  ];
  show(byId("attention"), lines.length ? lines : remark("No closure, held train or warning."));
}

/** Where each train that is sought starts and ends, or why it has no plan. */
export function drawFound({ clock }, { plan, trains, sought }) {
  const at = ({ place, platform, stop }, time) => (
    `${place}${stop && platform ? ` platform ${platform}` : ""} ${time == null ? "(no time)" : clock.second(time)}`
  );
  const planned = trains.filter(({ key }) => sought(key)).map(({ key, id, delay, late, calls }) => {
    const [first, last] = [calls[0], calls.at(-1)];
    const state = last.expected[0] == null ? "held" : delay > 0 ? `${duration(delay)} late` : "on time";
    const way = `${at(first, first.expected[1])} to ${at(last, last.expected[0])}`;
    return line(late ? "warn" : "", key, "Found", `${id}, ${state}`, way);
  });
  const unplanned = [...plan?.held ?? [], ...plan?.withdrawn ?? []]
    .filter(({ id, date }) => sought(`${date}/${id}`) && !trains.some(({ key }) => key === `${date}/${id}`))
    .map(({ id, reason }) => line("warn", null, "Found", `${id} has no plan`, reason));
  const lines = [...planned, ...unplanned];
  const more = lines.length > MOST_FOUND && remark(`and ${lines.length - MOST_FOUND} more`);
  const until = plan?.horizon ? `, which reaches to ${clock.minute(Date.parse(plan.horizon) / 1000)}` : "";
  show(byId("found"), lines.length ? [lines.slice(0, MOST_FOUND), more] : remark(`No such train is in the plan${until}.`));
}

export function drawOrders(area, scene) {
  const { now, plan, sought } = scene;
  const wait = (seconds) => (seconds < 60 ? `${seconds} s` : `${Math.floor(seconds / 60)} min`);
  const row = ({ time, key, what, why }) => (
    line(time <= now ? "due" : "", key, time <= now ? "Now" : `in ${wait(time - now)}`, what, why)
  );
  const all = orders(area, scene).filter(({ key }) => sought(key));
  const minor = all.filter((order) => order.minor);
  const lines = [
    ...all.filter((order) => !order.minor).map(row),
    ...(minor.length ? [remark("Holds under a minute, and other tracks", "heading"), minor.map(row)] : []),
  ];
  const idle = plan ? "No train needs holding or another platform." : "There is no plan yet.";
  show(byId("orders"), lines.length ? lines : remark(idle));
}

/** Advice reads "what: why". The train's id may have a colon of its own. */
function whatAndWhy(text, key) {
  const colon = text.indexOf(": ", key ? idOf(key).length : 0);
  return colon < 0 ? [text] : [text.slice(0, colon), text.slice(colon + 2)];
}

/** What a later plan has said anew of a train is dimmed. */
export function drawAdvice({ clock }, { advice, sought }) {
  const newest = new Map(advice.map(([time, train]) => [train, time]));
  const lines = advice.filter(([, train]) => sought(train)).reverse().map(([time, train, text]) => {
    const kind = train && time < newest.get(train) ? "old" : "";
    return line(kind, train, clock.second(time), ...whatAndWhy(text, train));
  });
  show(byId("advice"), lines.length ? lines : remark("Nothing has changed yet."));
}
