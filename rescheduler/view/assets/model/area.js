// The layout, indexed. Names are keys of Maps only, since a name may be "__proto__".

import { distance } from "../common/geometry.js";
import { Clock } from "../common/times.js";

export class Area {
  constructor(diagram) {
    this.name = diagram.area;
    this.schematic = diagram.schematic;
    this.clock = new Clock(diagram.time_zone);
    this.sections = diagram.sections;
    this.named = new Map(diagram.sections.map((section) => [section.id, section]));
    this.signals = diagram.signals;
    this.places = new Map(diagram.places.map((place) => [place.id, place]));
    this.trainLengths = new Map(diagram.train_lengths_m);
    this.stations = diagram.places.filter((place) => !place.boundary);
    this.platforms = new Set(this.stations.flatMap((place) => (
      place.tracks.map((track) => this.named.get(track.section))
    )));
  }

  /** Its name, with the id by which events know it. */
  describe({ id, name }) {
    return name.endsWith(` (${id})`) ? name : `${name} (${id})`;
  }

  /** The section of a place's track. */
  sectionAt(place, track) {
    return this.named.get(this.places.get(place)?.tracks.find(({ id }) => id === track)?.section);
  }
}

/** The line through a section that best joins the sections before and after it. */
export function wayThrough(section, forward, before, after) {
  const gap = (point, other) => {
    const ends = (other?.ways ?? []).flatMap((way) => [way[0], way.at(-1)]);
    return ends.length ? Math.min(...ends.map((end) => distance(end, point))) : 0;
  };
  const misfit = (way) => gap(way[0], before) + gap(way.at(-1), after);
  const ways = section.ways.map((way) => (forward ? way : [...way].reverse()));
  return ways.sort((a, b) => misfit(a) - misfit(b))[0] ?? [];
}
