// Showing in a field what the measurement's file states, and the service will take from it.

import { h, put } from "../../dom.js";
import { number } from "../../format.js";
import { smallButton } from "../../widgets.js";

const KEEP_THE_GRID = ["convolution", "identity", "mask", "channels"];

const shownIn = (root, selector) =>
  [...root.querySelectorAll(selector)].filter((one) => !one.closest("[hidden]"));

/** The step or the channel of a composed instrument that a field lies in. */
const partOf = (field, noun) => field.closest(`[data-noun=${noun}]`);

/** A file's lengths and angles describe a step only if no later one changes the samples. */
function isOnTheFilesGrid(field) {
  const steps = [...(partOf(field, "step")?.parentElement.children ?? [])];
  const keepsGrid = (step) =>
    shownIn(step, "[data-path$='.kind'] select").every((one) =>
      KEEP_THE_GRID.includes(one.value),
    ) &&
    shownIn(step, "[data-path$='.downsample'] input").every((one) => Number(one.value || 1) === 1);
  return steps.slice(steps.indexOf(partOf(field, "step")) + 1).every(keepsGrid);
}

/** The description of the measurement's array, as far as it holds for this field. */
function statedFor(field, sibling) {
  const [array, channel] = [sibling.described(), partOf(field, "channel")];
  if (!array) return null;
  const index = channel && [...channel.parentElement.children].indexOf(channel);
  const channels = channel ? array.channels.slice(index, index + 1) : array.channels;
  return { ...array, channels, ...(!isOnTheFilesGrid(field) && { scan: {}, spacing: [] }) };
}

/** Calls `show` when the file changes, or anything on the form: other fields have a say too. */
export function watch(field, sibling, show) {
  for (const type of ["chosen", "suggested"]) sibling.addEventListener(type, show);
  // A new field has no form yet.
  queueMicrotask(() => {
    for (const type of ["input", "change", "click"])
      field.closest("form")?.addEventListener(type, show);
    show();
  });
}

/**
 * `find` gets the description of the measurement's array, and gives numbers, or none. A typed
 * value outlasts its file, so the field says when the file states another. `isTaken` tells whether
 * the service would use the file's value in place of an empty field.
 */
export function withStated(field, sibling, find, { unit = "", isTaken = () => true } = {}) {
  if (!sibling) return field;
  const input = field.querySelector("input");
  const [usual, says] = [input.placeholder, h("span")];
  const clear = smallButton("Use that", () => {
    input.value = "";
    input.focus();
  });
  const conflict = field.appendChild(h("p.hint", { hidden: true }, says, clear));
  field.contradictsFile = () => !conflict.hidden;
  watch(field, sibling, () => {
    const array = statedFor(field, sibling);
    const values = array ? [find(array)].flat().filter(Boolean) : [];
    const text = values.map((value) => number(value, 4)).join(" / ");
    input.placeholder = text && isTaken() ? `${text}${unit} (file)` : usual;
    const typed = input.value.trim().split(/\s*[x×;]\s*|,?\s+/);
    const agrees = typed.map((one) => number(Number(one), 4)).join(" / ") === text;
    conflict.hidden = !text || !input.value.trim() || agrees;
    put(says, `The file states ${text}${unit}. `);
  });
  return field;
}

/**
 * What was given for one file gives way to what the next one states. `own` is the option of
 * `choice` that reads the file, and `find` says in words what that holds, if anything.
 */
export function givingWay(choice, sibling, own, find) {
  if (!sibling) return choice;
  const says = h("p.hint");
  choice.firstChild.after(says);
  let [file, isForEarlierFile] = [null, true];
  for (const type of ["input", "drop"])
    choice.addEventListener(type, () => (isForEarlierFile = false));
  // An array that is taken from each measurement's own file has changed with it.
  const isBorrowed = () =>
    shownIn(choice, ".field").some((one) => one.chosen?.() && !one.chosen().file);
  watch(choice, sibling, () => {
    const [array, id] = [statedFor(choice, sibling), sibling.files()[0]?.id];
    isForEarlierFile ||= Boolean(file) && id !== file;
    file = id;
    const stated = array && find(array);
    if (stated && isForEarlierFile) {
      isForEarlierFile = false;
      if (!isBorrowed()) choice.choose(own);
    }
    const use = choice.chosen() === own ? "" : ", which this choice replaces";
    put(says, stated && `The file holds ${stated}${use}.`).hidden = !stated;
  });
  return choice;
}
