// A form is a set of fields, each of which knows its path in the request. Hidden ones do not count.

import { h, newId } from "../dom.js";
import { sentence } from "../format.js";

const readers = new WeakMap();
// The service writes each fault as "path: cause."
const FAULT = /^(?:training\.)?([a-z_][\w.[\]]*)((?:, slice \d+)?): (.*)$/s;
const BETWEEN_FAULTS = /(?<=\.) (?=[a-z_][\w.[\]]*: )/;

/** Give a control its label, hint and place for errors. `read` may throw, or return undefined. */
export function field({ path = "", label, hint, optional, input, body = input, read }) {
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
  readers.set(element, read);
  return element;
}

/** Something that adds to the request but is no control of its own, such as a group of fields. */
export function part(path, read, ...children) {
  const element = h("div.stack", { "data-path": path }, children);
  readers.set(element, read);
  return element;
}

const controlOf = (element) => element.querySelector("input, select");

export function showError(element, message) {
  element.querySelector(":scope > .error").textContent = sentence(message);
  controlOf(element).ariaInvalid = message ? "true" : null;
}

export const valueOf = (element) => readers.get(element)();

function active(root) {
  return [...root.querySelectorAll("[data-path]")].filter((one) => !one.closest("[hidden]"));
}

/** The field that a fault's path names, else the first one inside it, else one around it. */
function fieldAt(root, path) {
  const within = (inner, outer) =>
    outer && `${inner}.`.replaceAll("[", ".").startsWith(`${outer}.`);
  const pathOf = (one) => one.dataset.path;
  const candidates = active(root).filter(controlOf);
  const found =
    candidates.findLast((one) => pathOf(one) === path) ??
    candidates.find((one) => within(pathOf(one), path)) ??
    candidates.findLast((one) => within(path, pathOf(one)));
  return found && controlOf(found).closest(".field");
}

/** `path` is written as the service writes it, such as "operator.operators[1].psf". */
function setAt(request, path, value) {
  const steps = path.split(/[.[\]]+/).filter(Boolean);
  const container = (next) => (/^\d+$/.test(next) ? [] : {});
  const enter = (parent, step, index) => (parent[step] ??= container(steps[index + 1]));
  steps.slice(0, -1).reduce(enter, request)[steps.at(-1)] = value;
}

/** The request, or null once each field that cannot be read says why. */
async function read(root) {
  const request = {};
  let complete = true;
  for (const element of active(root)) {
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

/** Put each fault beside its field. Returns those that have none. */
function place(root, detail) {
  return detail.split(BETWEEN_FAULTS).filter((fault) => {
    const [, path, slice, cause] = fault.match(FAULT) ?? [];
    const element = path && fieldAt(root, path);
    if (!element) return true;
    const item = path.match(/(?:measurements|truths)\[(\d+)\]/);
    showError(element, item ? `File ${Number(item[1]) + 1}${slice}: ${cause}` : cause);
    return false;
  });
}

function focusFirstFault(root) {
  const faulty = [...root.querySelectorAll("[aria-invalid=true]")];
  for (const details of root.querySelectorAll("details:has([aria-invalid=true])"))
    details.open = true;
  faulty[0]?.focus({ preventScroll: true });
  faulty[0]?.closest(".field").scrollIntoView({ block: "center" });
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
      const request = await read(element);
      if (request) await send(request);
    } catch (error) {
      general.textContent = sentence(place(element, error.message).join(" "));
    }
    button.ariaDisabled = null;
    focusFirstFault(element);
  }
  const element = h("form", { novalidate: true, onsubmit }, layout([general, button]));
  return element;
}
