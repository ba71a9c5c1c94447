// A form is a set of fields, each of which knows its path in the request. Hidden ones do not count.

import { h, newId } from "../dom.js";
import { sentence } from "../format.js";
import { faultsOf, focusFirstFault, showError } from "./faults.js";

// Of each element: `read` may throw, or return undefined. `write` shows a value, or the default if
// it gets none, and `accepts` tells whether it can show one.
const behaviours = new WeakMap();

/** Give a control its label, hint and place for errors. */
export function field({ path = "", label, hint, optional, input, body = input, ...behaviour }) {
  const [hintId, errorId] = [newId(), newId()];
  input.id = newId();
  input.setAttribute("aria-describedby", `${hintId} ${errorId}`);
  const element = h(
    "div.field",
    { "data-path": path, oninput: () => showError(element, "") },
    label && h("label", { for: input.id }, label, optional && h("span.optional", " (optional)")),
    body,
    h("p.error", { id: errorId }),
    h("p.hint", { id: hintId }, hint),
  );
  behaviours.set(element, behaviour);
  return element;
}

/** Something that adds to the request but is no control of its own, such as a group of fields. */
export function part(path, behaviour, ...children) {
  const element = h("div.stack", { "data-path": path }, children);
  behaviours.set(element, behaviour);
  return element;
}

export const valueOf = (element) => behaviours.get(element).read?.();
export const setValue = (element, value) => behaviours.get(element).write(value);

/** `path` is written as the service writes it, such as "operator.operators[1].psf". */
const stepsOf = (path) => path.split(/[.[\]]+/).filter(Boolean);

function setAt(request, path, value) {
  const steps = stepsOf(path);
  const container = (next) => (/^\d+$/.test(next) ? [] : {});
  const enter = (parent, step, index) => (parent[step] ??= container(steps[index + 1]));
  steps.slice(0, -1).reduce(enter, request)[steps.at(-1)] = value;
}

/** What the request has for an element, if that can show it. */
function valueFor(element, request) {
  const { path } = element.dataset;
  const value = path ? stepsOf(path).reduce((parent, step) => parent?.[step], request) : undefined;
  return value !== undefined && behaviours.get(element).accepts?.(value) ? value : undefined;
}

/** How many of the request's values the fields in `root` can show. */
export function countShown(root, request) {
  const fields = [...root.querySelectorAll("[data-path]")];
  return fields.filter((one) => valueFor(one, request) !== undefined).length;
}

/** Show a request. Fields come into being and into view on the way, so the walk is a live one. */
export async function fill(root, request) {
  const filter = (node) => (node.hidden ? NodeFilter.FILTER_REJECT : NodeFilter.FILTER_ACCEPT);
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_ELEMENT, filter);
  for (let element = root; element; element = walker.nextNode()) {
    const { write, follow } = behaviours.get(element) ?? {};
    if (element.dataset.path) await write?.(valueFor(element, request));
    follow?.(request);
  }
}

/** The request, or null once each field that cannot be read says why. */
export async function requestOf(root) {
  const request = {};
  let complete = true;
  for (const element of root.querySelectorAll("[data-path]")) {
    if (element.closest("[hidden]")) continue;
    try {
      const value = await valueOf(element);
      if (value === undefined || !element.dataset.path) continue;
      setAt(request, element.dataset.path, value);
    } catch (error) {
      // A group fails along with the field in it, which speaks for itself.
      if (element.matches(".field")) showError(element, error.message);
      complete = false;
    }
  }
  return complete ? request : null;
}

/** `layout` gets the submit button with its error line, and returns the form's content. */
export function form(submitLabel, send, layout) {
  const general = h("p.error", { role: "alert" });
  const button = h("button.primary.submit", submitLabel);
  async function onsubmit(event) {
    event.preventDefault();
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    general.textContent = "";
    for (const one of element.querySelectorAll(".field")) showError(one, "");
    try {
      const request = await requestOf(element);
      if (request) await send(request);
    } catch (error) {
      for (const { place, message } of faultsOf(element, error)) {
        if (place) showError(place, message);
        else general.append(`${sentence(message)} `);
      }
    }
    button.ariaDisabled = null;
    focusFirstFault(element);
  }
  const element = h("form", { novalidate: true, onsubmit }, layout([general, button]));
  return element;
}
