// A whole run's results, beside those of the baselines.

import { byId, html, show, svg } from "./common/dom.js";
import { duration, milliseconds } from "./common/times.js";

const cells = (tag, values) => values.map((value) => html(tag, {}, value));

function panel(title, note, headings, rows) {
  const table = html(
    "table",
    {},
    html("tr", {}, cells("th", headings)),
    rows.map((row) => html("tr", {}, cells("td", row))),
  );
  const bar = html("div", { class: "bar" }, html("h2", {}, title), html("span", { class: "note" }, note));
  return html("section", {}, bar, html("div", { class: "scroll" }, table));
}

/** The dispatcher's knock-on delay against that of the better baseline, in words. */
export function verdict({ scores: [ours, ...baselines] }) {
  if (!baselines.length) return null;
  const best = baselines.reduce((a, b) => (b.knock_on_s < a.knock_on_s ? b : a));
  const saved = best.knock_on_s - ours.knock_on_s;
  const change = saved ? `${duration(Math.abs(saved))} ${saved > 0 ? "less" : "more"}` : "the same";
  const against = `${saved ? "than" : "as"} under the better baseline, ${best.control}`;
  const words = `Knock-on delay is ${change} ${against}.`;
  return { change, words, mood: saved > 0 ? "good" : saved < 0 ? "warn" : "" };
}

function scoresPanel({ scores, simulated }) {
  const most = Math.max(1, ...scores.map((score) => score.knock_on_s));
  const rows = scores.map((score, index) => {
    const width = `${(100 * score.knock_on_s) / most}%`;
    const bar = svg("svg", {}, svg("rect", { class: index ? "other" : "own", width, height: 14 }));
    const delays = [score.knock_on_s, score.weighted_knock_on_s, score.delay_s].map(duration);
    return [score.control, bar, ...delays, score.finished, score.cancelled, score.held];
  });
  const headings = ["Run by", "", "Knock-on", "By priority", "Delay", "Ran", "Cancelled", "Held"];
  return panel("All trains", simulated ? "as simulated" : "as last planned", headings, rows);
}

function trainsPanel({ scores }) {
  const rows = scores[0].trains.map(({ id, date }) => [id, date, ...scores.map((score) => {
    const result = score.trains.find((train) => train.id === id && train.date === date);
    return result?.fate === "finished" ? duration(result.delay_s) : result?.fate ?? "–";
  })]);
  const headings = ["Train", "Date", ...scores.map((score) => score.control)];
  return panel("The latest trains", "delay at their end", headings, rows);
}

export function drawComparison(findings, plans) {
  const { scores, events, rejected, latency, faults, warnings, simulated, seed } = findings;
  const facts = [
    `${events} events taken and ${rejected} refused; ${plans} plans.`,
    latency && `Event to plan: median ${milliseconds(latency.median_ms)},`,
    latency && `99% within ${milliseconds(latency.p99_ms)}.`,
    simulated && `The trains were simulated, with seed ${seed}.`,
  ];
  show(
    byId("comparison"),
    html("h1", {}, verdict(findings)?.words ?? "Only a simulated run has baselines to compare with."),
    html("p", {}, facts.filter(Boolean).join(" ")),
    faults.map((fault) => html("p", { class: "bad" }, `Fault: ${fault}`)),
    warnings.map((warning) => html("p", { class: "warn" }, `Warning: ${warning}`)),
    scores.length > 0 && [scoresPanel(findings), trainsPanel(findings)],
  );
  byId("comparison").hidden = false;
}
