// Points are [x, y], and a line is a list of them.

export const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export const lengthOf = (line) =>
  line.slice(1).reduce((sum, point, index) => sum + distance(point, line[index]), 0);

/** The part of a line between two shares of its length. */
export function stretch(line, fromShare, toShare) {
  const whole = lengthOf(line);
  const [from, to] = [fromShare * whole, toShare * whole];
  const points = [];
  let start = 0;
  for (let index = 1; index < line.length; index++) {
    const [a, b] = [line[index - 1], line[index]];
    const length = distance(a, b);
    const at = (along) => {
      const share = length ? clamp((along - start) / length, 0, 1) : 0;
      return [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])];
    };
    if (start <= to && from <= start + length) points.push(at(from), at(to));
    start += length;
  }
  return points.length ? points : line.slice(-1);
}

export const middle = (line) => stretch(line, 0.5, 0.5)[0];

export function bounds(points) {
  const extreme = (pick, axis) =>
    points.reduce((best, point) => pick(best, point[axis]), points[0]?.[axis] ?? 0);
  const [left, right] = [extreme(Math.min, 0), extreme(Math.max, 0)];
  return { left, right, top: extreme(Math.min, 1), bottom: extreme(Math.max, 1) };
}

/** The `d` of an SVG path. */
export function outline(lines) {
  const words = (line) => line.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");
  return lines.filter((line) => line.length).map((line) => `M${words(line)}`).join("");
}
