// Builds elements. Strings become text nodes or attribute values, and never markup.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);
}

/** Leaves alone what has not changed, so that tooltips, selections and open menus last. */
export function show(parent, ...children) {
  const wanted = [...filled(document.createDocumentFragment(), {}, children).childNodes];
  const present = [...parent.childNodes];
  wanted.forEach((node, index) => {
    if (!present[index]) parent.append(node);
    else if (!present[index].isEqualNode(node)) present[index].replaceWith(node);
  });
  for (const node of present.slice(wanted.length)) node.remove();
}

/** `options` are pairs of a value and its words. A menu in use is not rebuilt under the hand. */
export function showMenu(menu, options, chosen) {
  const inUse = document.activeElement === menu && menu.value === chosen;
  if (inUse) return;
  show(menu, options.map(([value, words]) => html("option", { value }, words)));
  menu.value = chosen;
}

export const tip = (text) => svg("title", {}, text);

/** The data that the document carries, as gzipped JSON in base 64. */
export async function embeddedData() {
  const text = atob(byId("data").textContent);
  const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}
