// Building elements. Strings only ever become text nodes, so a user's text stays text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return put(element, children);
}

/** Replace an element's children. Lists are flattened; false, null and "" are left out. */
export function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** h("p.hint", {id: "x"}, "text"). The attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  const element = fill(document.createElement(tag), attributes, children);
  element.classList.add(...classes);
  return element;
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Like `put`, but the keyboard keeps its place among the controls. */
export function putAgain(element, ...children) {
  const controls = () => [...element.querySelectorAll("a, button, input, select")];
  const place = controls().indexOf(document.activeElement);
  put(element, children);
  if (place >= 0) (controls()[place] ?? controls().at(-1))?.focus({ preventScroll: true });
  return element;
}

let lastId = 0;
export const newId = () => `id${++lastId}`;

/** Values that several parts of a view read and change. */
export function shared(values) {
  const watchers = [];
  return Object.assign(values, {
    watch: (watcher) => watchers.push(watcher),
    set(changes) {
      Object.assign(values, changes);
      for (const watcher of watchers) watcher(changes);
    },
  });
}
