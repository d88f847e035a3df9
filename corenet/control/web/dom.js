// Builds and updates elements. Strings only ever become text nodes, so what a peer sends cannot become markup.

export const byId = (id) => document.getElementById(id);

const isPresent = (child) => child !== null && child !== undefined && child !== false && child !== "";

/** `element("span.pill.good", {title}, "text")`. Children that are null, false or empty are left out. */
export function element(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = Object.assign(document.createElement(tag), properties);
  node.classList.add(...classes.filter(Boolean));
  node.append(...children.flat().filter(isPresent));
  return node;
}

export const pill = (text, tone = "") => element(`span.pill.${tone}`, {}, text);

export const button = (text, onclick, kind = "") => element(`button.${kind}`, { type: "button", onclick }, text);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setNote(node, text) {
  setText(node, text);
  node.hidden = !text;
}

/** Replaces only the children that differ, so that focus, selected text and a click in progress survive. */
export function patch(parent, children) {
  children.forEach((child, index) => {
    const present = parent.children[index];
    if (!present) parent.append(child);
    else if (!present.isEqualNode(child)) present.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

/** Returns a function that gives `parent` one child per item, and keeps the children of items it has shown before. */
export function keyedList(parent, keyOf, create, update) {
  let nodes = new Map();
  return (items) => {
    const wanted = new Map(items.map((item) => [keyOf(item), item]));
    for (const [key, node] of nodes) if (!wanted.has(key)) node.remove();
    const kept = new Map();
    let place = parent.firstElementChild;
    for (const [key, item] of wanted) {
      const node = nodes.get(key) ?? create(item);
      update(node, item);
      kept.set(key, node);
      if (node === place) place = place.nextElementSibling;
      else parent.insertBefore(node, place);
    }
    nodes = kept;
  };
}

/** Makes a list one stop for Tab, with the arrow keys inside it. Call what it returns when the list has changed. */
export function arrowKeys(list, [back, forth], onMove = () => {}) {
  const makeStop = (stop) => {
    for (const child of list.children) {
      const index = child === stop ? "0" : "-1";
      if (child.getAttribute("tabindex") !== index) child.tabIndex = index;
    }
  };
  list.addEventListener("focusin", ({ target }) => makeStop(target));
  list.addEventListener("keydown", (event) => {
    const next = {
      [back]: event.target.previousElementSibling,
      [forth]: event.target.nextElementSibling,
      Home: list.firstElementChild,
      End: list.lastElementChild,
    }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
    onMove(next);
  });
  return () => makeStop(list.querySelector(':scope > [tabindex="0"]') ?? list.firstElementChild);
}
