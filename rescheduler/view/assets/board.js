// Everything on the screen, for one plan at one time, and what the user has chosen in it.

import { byId, html, show, showMenu } from "./common/dom.js";
import { duration } from "./common/times.js";
import { drawBlocking } from "./diagrams/blocking.js";
import { drawPlatforms } from "./diagrams/platforms.js";
import { TrackDiagram } from "./diagrams/track.js";
import { drawAdvice, drawAttention, drawFound, drawOrders } from "./lists.js";
import { idOf } from "./model/trains.js";

export class Board {
  #shown = null;
  #picked = null;
  #followed = null;
  #due = false;

  constructor(area) {
    this.area = area;
    this.track = new TrackDiagram(area, () => this.#redraw());
    document.title = `${area.name} · rescheduler`;
    show(byId("area"), area.name);
    const { stations } = area;
    const [largest] = [...stations].sort((a, b) => b.tracks.length - a.tracks.length);
    showMenu(byId("station"), stations.map(({ id, name }) => [id, name || id]), largest?.id);
    byId("station").addEventListener("change", () => this.#redraw());
    byId("train").addEventListener("change", (event) => this.#pick(event.target.value));
    byId("find").addEventListener("input", () => this.#find());
    document.addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target === byId("find")) return;
      event.preventDefault();
      byId("find").select();
    });
    // Not "click": the element may be redrawn between the press and the release.
    document.addEventListener("pointerdown", (event) => {
      const key = event.target.closest("[data-train]")?.dataset.train;
      if (key) this.#pick(key);
    });
    new ResizeObserver(() => this.#redraw()).observe(byId("track"));
  }

  /** `figures` are triples of a name, a value and a mood, shown after the plan's own. */
  show(planState, now, figures) {
    const { plan } = planState;
    const running = planState.trains().filter((train) => train.until > now);
    show(byId("figures"), [...planFigures(plan, running), ...figures].map(figure));
    const same = plan === this.#shown?.plan && now === this.#shown.now;
    this.#shown = { planState, plan, now };
    if (!same) this.#draw();
  }

  showState(words, mood, alarm) {
    show(byId("state"), words);
    byId("state").className = mood;
    show(byId("alarm"), alarm);
    byId("alarm").className = mood;
    byId("alarm").hidden = !alarm;
  }

  #pick(key) {
    this.#picked = key;
    this.#redraw();
  }

  /** Chooses the train that is sought, and turns the diagrams to it. */
  #find() {
    const { planState, now } = this.#shown ?? {};
    const text = searchText();
    const sought = seeking(text);
    const found = text ? planState?.trains().filter(({ key }) => sought(key)) ?? [] : [];
    const train = found.find(({ id }) => id.toLowerCase() === text) ?? found[0];
    if (train) {
      const stops = train.calls.filter(({ place, stop }) => stop && !this.area.places.get(place).boundary);
      const station = byId("station");
      if (stops.length && !stops.some(({ place }) => place === station.value)) station.value = stops[0].place;
      this.track.centreOn(train, now);
    }
    this.#pick(train?.key ?? this.#picked);
  }

  #redraw() {
    if (this.#due || !this.#shown) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      this.#draw();
    });
  }

  #draw() {
    const { area } = this;
    const { planState, now } = this.#shown;
    const { plan, advice } = planState;
    const trains = planState.trains();
    const running = trains.filter((train) => train.until > now);
    const chosen = this.#choose(trains, running, now);
    const held = new Set((plan?.held ?? []).map(({ id, date }) => `${date}/${id}`));
    const [closures, restrictions] = ["closures", "restrictions"].map((kind) => planState.standing(kind, now));
    const [shortened, sought] = [planState.shortened(), seeking(searchText())];
    const scene = { now, plan, advice, trains, chosen, held, closures, restrictions, shortened, sought };
    show(byId("clock"), area.clock.second(now));
    show(byId("day"), `${area.clock.day(now)} · ${area.clock.zone}`);
    const listed = trains.filter((train) => train.until > now || train === chosen);
    showMenu(byId("train"), listed.map((train) => [train.key, train.label]), chosen?.key);
    drawAttention(area, scene);
    byId("found").hidden = !searchText();
    if (searchText()) drawFound(area, scene);
    this.track.draw(scene);
    drawOrders(area, scene);
    drawAdvice(area, scene);
    drawBlocking(area, scene);
    drawPlatforms(area, scene, area.places.get(byId("station").value));
  }

  /** The user's train. Failing that, the latest one in the area, followed until it has gone. */
  #choose(trains, running, now) {
    const picked = trains.find((train) => train.key === this.#picked);
    if (picked) return picked;
    const inside = running.filter((train) => train.since <= now).sort((a, b) => b.delay - a.delay);
    const followed = inside.find((train) => train.key === this.#followed);
    const chosen = followed && (followed.late || !inside[0].late) ? followed : inside[0];
    this.#followed = chosen?.key;
    return chosen ?? running[0];
  }
}

const searchText = () => byId("find").value.trim().toLowerCase();

/** Tells whether a train's key matches. With no text all do, and so does what is of no train. */
const seeking = (text) => (key) => !text || (key != null && idOf(key).toLowerCase().includes(text));

function planFigures(plan, running) {
  if (!plan) return [];
  const late = running.filter((train) => train.late).length;
  const delay = running.reduce((sum, train) => sum + Math.max(train.delay, 0), 0);
  const gap = plan.cost ? (100 * (plan.cost - plan.lower_bound)) / plan.cost : 0;
  return [
    ["Late trains", `${late} of ${running.length}`, late ? "warn" : ""],
    ["Total delay", duration(delay), late ? "warn" : ""],
    ["Held", String(plan.held.length), plan.held.length ? "bad" : ""],
    [`Gap, plan ${plan.seq}`, plan.optimal ? "optimal" : `${Math.ceil(10 * gap) / 10}%`],
  ];
}

const figure = ([name, value, mood]) =>
  html("div", { class: mood }, html("dt", {}, name), html("dd", {}, value));
