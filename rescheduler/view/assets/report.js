// A finished run: the slider picks a time, and the page shows the plan that stood then.

import { Board } from "./board.js";
import { byId, embeddedData, show } from "./common/dom.js";
import { duration, milliseconds, unix } from "./common/times.js";
import { drawComparison, verdict } from "./comparison.js";
import { Area } from "./model/area.js";
import { PlanState } from "./model/plan_state.js";

const PLAY_TICK_MS = 100;
const PLAY_STEP_S = 3;

const { diagram, findings, frames, plans, interval_s } = await embeddedData();
const area = new Area(diagram);
const board = new Board(area);
const slider = byId("slider");
const times = frames.map((frame) => unix(frame.plan.time));
const advised = times.filter((_, index) => frames[index].advice.length);
const outcome = verdict(findings);
let planState = new PlanState(area);
let applied = 0;
let player = null;

function seek(time) {
  slider.value = time;
  const now = slider.valueAsNumber;
  if (applied && times[applied - 1] > now) [planState, applied] = [new PlanState(area), 0];
  while (times[applied] <= now) planState.apply(frames[applied++]);
  slider.setAttribute("aria-valuetext", area.clock.second(now));
  board.show(planState, now, [
    ["Median latency", milliseconds(findings.latency?.median_ms)],
    ...(outcome ? [["Knock-on against baseline", outcome.change, outcome.mood]] : []),
  ]);
  showStanding(now);
}

function showStanding(now) {
  const kind = findings.simulated ? "Simulated run" : "Replay";
  const [fault] = findings.faults;
  const unplanned = interval_s && now > (unix(planState.plan?.horizon) ?? Infinity);
  if (fault) board.showState(kind, "bad", `This run failed: ${fault}`);
  else if (unplanned) board.showState(kind, "warn", "The plans for this time were thinned out.");
  else board.showState(kind, "", null);
}

function togglePlay() {
  const atEnd = () => slider.value === slider.max;
  const tick = () => (atEnd() ? togglePlay() : seek(slider.valueAsNumber + PLAY_STEP_S));
  if (!player && atEnd()) seek(slider.min);
  clearInterval(player);
  player = player ? null : setInterval(tick, PLAY_TICK_MS);
  show(byId("play"), player ? "Pause" : "Play");
}

slider.min = Math.floor(unix(findings.start));
slider.max = Math.ceil(Math.max(unix(findings.end), times.at(-1) ?? 0));
slider.addEventListener("input", () => seek(slider.value));
byId("play").addEventListener("click", togglePlay);
byId("earlier").addEventListener("click", () => {
  seek(advised.findLast((time) => time < slider.valueAsNumber) ?? slider.min);
});
byId("later").addEventListener("click", () => {
  seek(advised.find((time) => time > slider.valueAsNumber) ?? slider.max);
});
if (frames.length < plans) {
  const kept = `${frames.length} of ${plans} plans, at most one in ${duration(interval_s)}`;
  show(byId("thinned"), `Thinned to ${kept}, and some of the advice`);
  byId("thinned").hidden = false;
}
byId("player").hidden = false;
drawComparison(findings, plans);
seek(times[0] ?? slider.min);
