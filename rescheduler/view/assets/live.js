// The live page: asks the daemon what has changed, and says plainly when it does not answer.

import { Board } from "./board.js";
import { embeddedData } from "./common/dom.js";
import { duration, milliseconds, unix } from "./common/times.js";
import { Area } from "./model/area.js";
import { PlanState } from "./model/plan_state.js";

const POLL_MS = 500;
const QUIET_MS = 4000;

const { diagram, instance } = await embeddedData();
const area = new Area(diagram);
const board = new Board(area);
let planState = new PlanState(area);
let answered = Date.now();

async function ask() {
  const signal = AbortSignal.timeout(QUIET_MS);
  try {
    const response = await fetch(`view?after=${planState.plan?.seq ?? ""}`, { signal });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

function showUpdate({ status, latency_s, frame, whole }) {
  if (whole) planState = new PlanState(area);
  if (frame) planState.apply(frame);
  const refused = status.counts?.rejected ?? 0;
  board.show(planState, Math.floor(unix(status.clock)), [
    ["Latency", milliseconds(latency_s == null ? null : 1000 * latency_s)],
    ["Feed heard", status.feed_age_s == null ? "never" : `${duration(status.feed_age_s)} ago`],
    ["Refused", String(refused), refused ? "warn" : ""],
  ]);
  const [fault] = status.reload?.faults ?? [];
  if (status.state === "ready" && fault) board.showState("Live", "warn", `The reload was refused: ${fault}`);
  else if (status.state === "ready" && status.warnings?.length) board.showState("Live", "warn", `Warning: ${status.warnings.join("; ")}.`);
  else if (status.state === "ready") board.showState("Live", "good", null);
  else if (status.state === "starting") board.showState("Starting", "warn", "The daemon is starting.");
  else board.showState("Degraded", "warn", `The plan may be out of date: ${status.reason}.`);
}

function showSilence() {
  const silence = duration((Date.now() - answered) / 1000);
  const words = `The daemon has not answered for ${silence}. Do not rely on this picture.`;
  board.showState("No contact", "bad", words);
}

async function poll() {
  const update = await ask();
  if (update && update.instance !== instance) return location.reload();
  setTimeout(poll, POLL_MS);
  if (update) answered = Date.now();
  const quiet = Date.now() - answered >= QUIET_MS;
  document.body.classList.toggle("stale", quiet);
  if (update) showUpdate(update);
  else if (quiet) showSilence();
}

poll();
