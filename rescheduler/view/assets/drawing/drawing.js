const svg = document.querySelector("svg");
const view = svg.viewBox.baseVal;
const whole = { x: view.x, y: view.y, width: view.width, height: view.height };
const LEAST_WIDTH = 1500;
const LEAST_HEIGHT = 500;
const FAR_UNITS_PER_PIXEL = 2;

/** From afar, the names of places stay legible, and those too small to read are hidden. */
function rescale() {
  const pixel = Math.max(view.width / svg.clientWidth, view.height / svg.clientHeight);
  svg.style.setProperty("--pixel", pixel);
  svg.classList.toggle("far", pixel > FAR_UNITS_PER_PIXEL);
}
new ResizeObserver(rescale).observe(svg);

function pointAt({ clientX, clientY }) {
  return new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
}

/** Lights the sections that an item of a list names, and brings them into view. */
function light(item, { move }) {
  for (const section of svg.querySelectorAll(".lit")) section.classList.remove("lit");
  const numbers = item.dataset.sections.split(" ").filter(Boolean);
  const sections = numbers.map((number) => document.getElementById(`s${number}`));
  for (const section of sections) section.classList.add("lit");
  if (!move || !sections.length || whole.width < 1.5 * LEAST_WIDTH) return;
  const boxes = sections.map((section) => section.getBBox());
  for (const [start, size, least] of [["x", "width", LEAST_WIDTH], ["y", "height", LEAST_HEIGHT]]) {
    const low = Math.min(...boxes.map((box) => box[start]));
    const high = Math.max(...boxes.map((box) => box[start] + box[size]));
    view[size] = Math.max(1.3 * (high - low), least);
    view[start] = (low + high - view[size]) / 2;
  }
}

svg.addEventListener("wheel", (event) => {
  event.preventDefault();
  const { x, y } = pointAt(event);
  const factor = Math.exp(Math.sign(event.deltaY) / 5);
  Object.assign(view, {
    x: x + (view.x - x) * factor,
    y: y + (view.y - y) * factor,
    width: view.width * factor,
    height: view.height * factor,
  });
  rescale();
}, { passive: false });

let held = null;
svg.addEventListener("pointerdown", (event) => { held = pointAt(event); });
svg.addEventListener("pointermove", (event) => {
  if (!held || !event.buttons) return;
  const { x, y } = pointAt(event);
  view.x += held.x - x;
  view.y += held.y - y;
});

document.addEventListener("click", ({ target }) => {
  const signal = target.closest("[data-signal]");
  const item = target.closest("[data-sections]");
  if (signal) {
    const routes = document.getElementById(signal.dataset.signal);
    routes.open = true;
    routes.scrollIntoView({ block: "nearest" });
    light(routes.firstElementChild, { move: false });
  } else if (item) {
    light(item, { move: true });
  } else if (target.id === "whole") {
    Object.assign(view, whole);
  }
  rescale();
});
