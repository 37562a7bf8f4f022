// Keeps labels off one another.

const ruler = document.createElement("canvas").getContext("2d");
const FAMILY = getComputedStyle(document.body).fontFamily;

export function textWidth(text, size, weight = 400) {
  ruler.font = `${weight} ${size}px ${FAMILY}`;
  return ruler.measureText(text).width;
}

export class Space {
  #taken = [];

  take([x, y], width, height) {
    this.#taken.push({ x, y, width, height });
  }

  /** Takes the first of some centres at which a box is clear of all others, and gives it. */
  claim(centres, width, height) {
    const clear = ([x, y]) => this.#taken.every((box) => (
      2 * Math.abs(box.x - x) >= box.width + width || 2 * Math.abs(box.y - y) >= box.height + height
    ));
    const centre = centres.find(clear);
    if (centre) this.take(centre, width, height);
    return centre;
  }
}
