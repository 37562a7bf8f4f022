// The track diagram: trains, set routes and closures on the rails.

import { byId, show, svg, tip } from "../common/dom.js";
import { bounds, distance, middle, outline } from "../common/geometry.js";
import { duration, shortened } from "../common/times.js";
import { Camera } from "./camera.js";
import { Space, textWidth } from "./labels.js";
import { names, rails } from "./rails.js";

const TAG = { height: 14, point: 6, letters: 18 };
const FORESHOWN_S = 900; // a closure or restriction is drawn faintly for so long before it begins

export class TrackDiagram {
  #view;

  constructor(area, redraw) {
    this.area = area;
    const points = area.sections.flatMap((section) => section.lines.flat());
    this.camera = new Camera(byId("track"), bounds(points), redraw);
    const layer = () => byId("track").appendChild(svg("g", {}));
    this.layers = { rails: layer(), routes: layer(), names: layer(), trains: layer() };
    const undrawn = area.sections.filter((section) => !section.ways.length).length;
    const gaps = undrawn > 0 && `sections with no coordinates, not shown: ${undrawn}`;
    show(byId("track-note"), area.schematic ? "drawn from the links between sections" : gaps);
    byId("enlarge").addEventListener("click", ({ target }) => {
      target.setAttribute("aria-pressed", document.body.classList.toggle("enlarged"));
    });
  }

  draw(scene) {
    const view = this.camera.measure();
    if (view !== this.#view) {
      show(this.layers.rails, rails(this.area, this.#project));
      show(this.layers.names, names(this.area, this.#project, this.camera));
      this.#view = view;
    }
    const present = scene.trains
      .filter((train) => train.since <= scene.now && scene.now < train.until)
      .map((train) => ({ train, ...train.linesAt(scene.now) }));
    const near = ({ since }) => since <= scene.now + FORESHOWN_S;
    show(
      this.layers.routes,
      this.#path(scene.chosen ? wayAhead(scene.chosen, scene.now) : [], "ahead"),
      this.#path(present.flatMap(({ route }) => route), "set"),
      scene.restrictions.filter(near).map((restriction) => this.#restriction(restriction, scene.now)),
      scene.closures.filter(near).map((closure) => this.#closure(closure, scene.now)),
    );
    show(this.layers.trains, this.#trains(present.filter(({ body }) => body.length), scene));
  }

  centreOn(train, now) {
    const [line] = train.linesAt(now).body;
    if (line?.length) this.camera.centre = [...line[0]];
  }

  #project = (line) => line.map(this.camera.project);

  #path(lines, kind, ...children) {
    return svg("path", { class: kind, d: outline(lines.map(this.#project)) }, children);
  }

  #restriction(rule, now) {
    const { section, since, max_speed_mps } = rule;
    const period = this.area.clock.period(rule, now);
    const words = tip(`${this.area.describe(section)} is restricted to ${max_speed_mps} m/s${rule.trains} ${period}`);
    return this.#path(section.lines, since > now ? "slow coming" : "slow", words);
  }

  #closure(rule, now) {
    const { section, since } = rule;
    if (!section.ways.length) return null;
    const [cx, cy] = middle(this.#project(section.ways[0]));
    return svg(
      "g",
      { class: since > now ? "closure coming" : "closure" },
      this.#path(section.lines, "closed"),
      svg("circle", { cx, cy, r: 7 }),
      svg("path", { class: "sign", d: `M${cx - 4} ${cy}h8` }),
      tip(`${this.area.describe(section)} is closed ${this.area.clock.period(rule, now)}`),
    );
  }

  #trains(present, { chosen, held }) {
    const space = new Space();
    const drawn = present.map(({ train, body }) => {
      const mood = held.has(train.key) ? "held" : train.late ? "late" : "";
      const kind = `train ${mood} ${train === chosen ? "chosen" : ""}`;
      const line = this.#project(body.flat());
      const words = `${train.id}, ${train.delay > 0 ? `${duration(train.delay)} late` : "on time"}`;
      const group = (parts) => svg("g", { class: kind, "data-train": train.key }, parts, tip(words));
      const sense = train.runs.length ? Math.sign(line.at(-1)[0] - line[0][0]) : 0;
      const name = tag(shortened(train.label, TAG.letters), middle(line), sense, space);
      return [group(this.#path(body, "body")), group(name)];
    });
    return [drawn.map(([body]) => body), drawn.map(([, name]) => name)];
  }
}

function wayAhead(train, now) {
  const current = train.runAt(now);
  const coming = train.runs.slice(Math.max(train.runs.indexOf(current), 0));
  return coming.flatMap((run) => run.lines(run === current ? run.headAt(now) : 0, Infinity));
}

/** A train's name on its line, pointing its way. It moves along the line to clear another. */
function tag(words, centre, sense, space) {
  const width = textWidth(words, 11, 700) + 8;
  const room = width + TAG.point + 3;
  const spots = [0, 0.5, -0.5, 1, -1, 1.5, -1.5].map((n) => [centre[0] + n * room, centre[1]]);
  const [x, y] = space.claim(spots, room, TAG.height) ?? centre;
  const [top, bottom] = [y - TAG.height / 2, y + TAG.height / 2];
  const end = (side) => {
    const edge = x + (side * width) / 2;
    return [[edge, top], [edge + (side === sense ? side * TAG.point : 0), y], [edge, bottom]];
  };
  return [
    distance(centre, [x, y]) > 0 && svg("path", { class: "leader", d: outline([[centre, [x, y]]]) }),
    svg("path", { class: "tag", d: `${outline([[...end(1), ...end(-1).reverse()]])}Z` }),
    svg("text", { x, y }, words),
  ];
}
