// Builds elements. Strings only ever become text nodes, so a user's name cannot become markup.

function filled(node, children) {
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export function element(tag, className, ...children) {
  return filled(Object.assign(document.createElement(tag), className && { className }), children);
}

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return filled(node, children);
}

// Isolated, so that right-to-left text in a name cannot turn the sentence around it.
export function named(text) {
  return element("bdi", "", text);
}

export function table(headings, rows) {
  const row = (tag, cells) =>
    element(
      "tr",
      "",
      cells.map((cell) => element(tag, "", cell)),
    );
  return element(
    "table",
    "",
    element("thead", "", row("th", headings)),
    element(
      "tbody",
      "",
      rows.map((cells) => row("td", cells)),
    ),
  );
}

export function folded(id, summary, ...children) {
  return Object.assign(element("details", "", element("summary", "", summary), ...children), { id });
}

// To the page of a plant, or of one of its machines.
export function link(place, ...children) {
  return Object.assign(element("a", "", ...children), { href: `#${new URLSearchParams(place)}` });
}
