// Which field of a form a refusal belongs beside. The service writes each fault as "path: cause."

import { sentence } from "../format.js";
import { inFormUnits, inFormWords } from "../wording.js";

const FAULT = /^(?:(?:training|path|query)\.)?([a-z_][\w.[\]]*)((?:, slice \d+)?): (.*)$/s;
const BETWEEN_FAULTS = /(?<=\.) (?=[a-z_][\w.[\]]*: )/;
// A measurement is as it is. If it does not fit one of these, it is that which was typed wrongly.
const SETS_THE_SHAPE = /\.(angles_deg|angles_rad|times|mask|matrix|trajectory)$/;

const controlOf = (element) => element.querySelector("input, select");
const pathOf = (element) => element.dataset.path;
const isShown = (element) => !element.closest("[hidden]");
const isWithin = (inner, outer) =>
  `${inner}.`.replaceAll("[", ".").startsWith(`${outer}.`.replaceAll("[", "."));

export function showError(element, message) {
  element.querySelector(":scope > .error").textContent = sentence(message);
  controlOf(element).ariaInvalid = message ? "true" : null;
}

export function focusFirstFault(root) {
  const faulty = root.querySelector("[aria-invalid=true]");
  for (const details of root.querySelectorAll("details:has([aria-invalid=true])"))
    details.open = true;
  faulty?.focus({ preventScroll: true });
  faulty?.closest(".field").scrollIntoView({ block: "center" });
}

/** The element itself if it is a control in view. Otherwise the choice that decides on it. */
function answerable(element) {
  if (!element || (isShown(element) && controlOf(element))) return element;
  return answerable(element.parentElement.closest(".branching"));
}

/** Of several with one path: that which is in view, or else nearest to being so. */
function likeliest(elements) {
  const hiddenLayers = (one) => (one ? one.hidden + hiddenLayers(one.parentElement) : 0);
  const depth = (one) => (one ? 1 + depth(one.parentElement) : 0);
  const rank = (one) => 1000 * Boolean(hiddenLayers(one)) - depth(answerable(one));
  return elements.toSorted((a, b) => rank(a) - rank(b))[0];
}

/** The field that the cause names first. In "dark needs flat", it is the one that is needed. */
function mentioned(elements, cause) {
  const text = cause.split(" needs ").at(-1);
  const place = (one) => {
    const name = pathOf(one).match(/(\w+?)(_deg|_rad)?\]?$/)[1];
    return name === "kind" ? -1 : text.search(new RegExp(`\\b${name}(_deg|_rad)?\\b`, "i"));
  };
  return elements.filter((one) => place(one) >= 0).toSorted((a, b) => place(a) - place(b))[0];
}

function elementAt(root, path, cause, code) {
  const every = [...root.querySelectorAll("[data-path]")].filter(pathOf);
  const shown = every.filter(isShown);
  const inside = shown.filter((one) => pathOf(one) !== path && isWithin(pathOf(one), path));
  const instrument = path.replace(/measurement$/, "operator");
  const shaping = shown.filter(
    (one) => code === "shape_mismatch" && instrument !== path && isWithin(pathOf(one), instrument),
  );
  return (
    mentioned([...inside, ...shaping.filter((one) => SETS_THE_SHAPE.test(pathOf(one)))], cause) ??
    shown.find((one) => pathOf(one) === path) ??
    inside[0] ??
    shown.findLast((one) => isWithin(path, pathOf(one))) ??
    likeliest(every.filter((one) => pathOf(one) === path))
  );
}

/** Each with its `message`, and the field that is its `place`, if there is one. */
export function faultsOf(root, { message: detail, code }) {
  return detail.split(BETWEEN_FAULTS).map((fault) => {
    const [, path, slice, cause] = fault.match(FAULT) ?? [];
    const element = path && answerable(elementAt(root, path, cause, code));
    if (!element) return { message: inFormWords(fault) };
    const item = path.match(/(?:measurements|truths)\[(\d+)\]/);
    const isElsewhere = path.endsWith("measurement") && pathOf(element) !== path;
    const told = isElsewhere ? cause.replace(/^it\b/, "the measurement") : cause;
    const message = inFormWords(inFormUnits(path, told));
    return {
      place: controlOf(element).closest(".field"),
      message: item ? `File ${Number(item[1]) + 1}${slice}: ${message}` : message,
    };
  });
}
