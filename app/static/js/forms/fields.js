// The plain kinds of field. Each takes its path in the request, its label, and options.

import { h, newId, put } from "../dom.js";
import { words } from "../format.js";
import { smallButton } from "../widgets.js";
import { LABELS } from "../wording.js";
import { showError } from "./faults.js";
import { countShown, field, part, setValue, valueOf } from "./form.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const MOST_EVEN_VALUES = 100_000;

const ofType = (type) => (value) => typeof value === type;
const tidied = (value) => Number(value.toPrecision(12));

/** A field of that kind for `name` in the part `at` of the request, under the name's own label. */
export const labelled = (kind, at, name, ...rest) =>
  kind(at ? `${at}.${name}` : name, LABELS[name], ...rest);

/** `parse` turns the text into the request's value, and throws if it cannot. `format` undoes it. */
export function text(path, label, options = {}) {
  const { value = "", placeholder, required, parse = String, format = String, ...rest } = options;
  const input = h("input", { type: "text", value, placeholder, required, spellcheck: "false" });
  const read = () => {
    if (input.value.trim()) return parse(input.value.trim());
    if (required) throw new Error("Fill this in.");
  };
  const write = (given) => (input.value = given === undefined ? value : format(given));
  return field({ path, label, input, read, write, accepts: ofType("string"), ...rest });
}

/** Not <input type=number>, which reads a typing mistake as an empty field. */
export function toNumber(written) {
  const value = Number(written);
  if (DECIMAL.test(written) && Number.isFinite(value)) return value;
  throw new Error(`“${written}” is not a number. Write it like 12, 0.5 or 2e-3.`);
}

export const number = (path, label, options) =>
  text(path, label, { parse: toNumber, accepts: ofType("number"), ...options });

/** Options for a number that is typed in other units: `factor` of the request's make one. */
export const inUnitsOf = (factor, isPossible, refusal) => ({
  format: (value) => tidied(value / factor),
  parse(written) {
    if (isPossible(toNumber(written))) return tidied(toNumber(written) * factor);
    throw new Error(refusal);
  },
});

export const percentage = (path, label, options) =>
  number(path, label, {
    ...inUnitsOf(0.01, (n) => n > 0 && n < 100, "Give a percentage above 0 and below 100."),
    ...options,
  });

/** Such as "64 x 64". With `orOne`, a lone number is sent as a number. */
export const numbers = (path, label, { orOne, ...options } = {}) =>
  text(path, label, {
    parse(written) {
      const values = written.split(/\s*[x×;]\s*|,?\s+/).map(toNumber);
      return orOne && values.length === 1 ? values[0] : values;
    },
    format: (values) => [values].flat().join(" x "),
    accepts: (value) => [value].flat().every(ofType("number")),
    ...options,
  });

/** A list of numbers from its length, its first one and its step, which `labels` name. */
export function evenlySpaced(path, labels) {
  const isLength = (n) => Number.isInteger(n) && n >= 1 && n <= MOST_EVEN_VALUES;
  const whole = inUnitsOf(1, isLength, `Give a whole number from 1 to ${MOST_EVEN_VALUES}.`);
  const fields = [whole, { value: "0" }, { value: "1" }].map((options, i) =>
    number("", labels[i], { required: true, ...options }),
  );
  const listed = ([length, first, step]) =>
    Array.from({ length }, (_, i) => tidied(first + i * step));
  const parts = (list) => [list.length, list[0], tidied((list[1] ?? list[0] + 1) - list[0])];
  const behaviour = {
    read: () => listed(fields.map(valueOf)),
    write: (list) => fields.forEach((one, i) => setValue(one, list && parts(list)[i])),
    accepts: (list) =>
      Array.isArray(list) && ofType("number")(list[0]) && `${listed(parts(list))}` === `${list}`,
  };
  const setLength = (length) => setValue(fields[0], length);
  return Object.assign(part(path, behaviour, side(fields)), { setLength });
}

export function checkbox(path, label, { checked = false, hint } = {}) {
  const input = h("input", { type: "checkbox", checked });
  // Left as it came, it is the service's default and need not be sent.
  const read = () => (input.checked === checked ? undefined : input.checked);
  const write = (value = checked) => (input.checked = value);
  const accepts = (value) => value === !checked;
  return field({ path, hint, input, body: h("label", input, label), read, write, accepts });
}

const option = ([value, label]) => h("option", { value }, label);

/**
 * Show only the fields of the chosen option. Each option is [value, label, ...fields].
 * A choice that is not itself sent follows a request to the branch that can show most of it.
 */
function withBranches(control, options, { chosen, choose, isSent }) {
  const branches = options.map(([, , ...fields]) => h("div.stack", fields));
  const show = () => branches.forEach((one, i) => (one.hidden = options[i][0] !== chosen()));
  function follow(request) {
    const score = (branch) => countShown(branch, request) || (branch.hasChildNodes() ? 0 : 0.5);
    const scores = branches.map(score);
    if (!isSent) choose(options[scores.indexOf(Math.max(...scores))][0]);
  }
  control.addEventListener("change", show);
  show();
  const element = part("", { follow }, control, branches);
  element.classList.add("branching");
  return Object.assign(element, { chosen, choose });
}

export function select(path, label, options, { hint, parse = String } = {}) {
  const input = h("select", options.map(option));
  const read = () => (input.value ? parse(input.value) : undefined);
  const accepts = (value) => options.some(([one]) => one === String(value));
  const choose = (value = options[0][0]) => {
    input.value = value;
    input.dispatchEvent(new Event("change", { bubbles: true }));
  };
  const control = field({ path, label, hint, input, read, write: choose, accepts });
  return withBranches(control, options, { chosen: () => input.value, choose, isSent: path });
}

/** A few ways to go on, side by side. The choice itself is not sent. */
export function segments(legend, options, { quiet } = {}) {
  const name = newId();
  const radio = ([value, label], index) =>
    h("label", h("input", { type: "radio", name, value, checked: index === 0 }), label);
  const control = h(
    "fieldset.field",
    { onchange: () => showError(control, "") },
    h(quiet ? "legend.unseen" : "legend", legend),
    h("div.segments", options.map(radio)),
    h("p.error"),
  );
  const chosen = () => control.querySelector(":checked").value;
  const choose = (value) => {
    control.querySelector(`[value=${value}]`).checked = true;
    control.dispatchEvent(new Event("change", { bubbles: true }));
  };
  return withBranches(control, options, { chosen, choose });
}

/** One of the things that the service holds. `offer` lists them as [value, label]. */
export function named(path, label, whenNone) {
  const input = h("select");
  let [offered, gone] = [[], ""];
  const read = () => {
    if (input.value) return input.value;
    throw new Error(gone && offered.length ? `${gone} has been deleted. Choose another.` : whenNone);
  };
  // One that was chosen and has been deleted since does not give way to another unnoticed.
  function offer(options, wanted = input.value || gone) {
    const isOffered = options.some(([value]) => value === wanted);
    [offered, gone] = [options, isOffered || !options.length ? "" : wanted];
    const blank = gone ? [["", `${gone} (deleted)`]] : options.length ? [] : [["", "None yet"]];
    put(input, [...blank, ...options].map(option));
    if (isOffered) input.value = wanted;
  }
  const write = (value) => value && offer(offered, value);
  const element = field({ path, label, input, read, write, accepts: ofType("string") });
  return Object.assign(element, { offer });
}

/** A list that the user lengthens. `fieldsOf` gets an item's path, such as "also[0]". */
export function repeated(path, noun, fieldsOf, { least = 0, first = 1 } = {}) {
  const items = h("div.stack");
  function resize(count) {
    while (count < items.children.length) items.lastChild.remove();
    for (let index = items.children.length; index < count; index++) {
      const fields = h("div.stack", fieldsOf(`${path}[${index}]`));
      const legend = h("legend", `${words(noun)} ${index + first}`);
      items.append(h("fieldset.item", { "data-noun": noun }, legend, fields));
    }
    remove.hidden = count <= least;
  }
  const add = smallButton(`Add a ${noun}`, () => {
    resize(items.children.length + 1);
    items.lastChild.querySelector("input, select").focus();
  });
  const remove = smallButton(`Remove the last ${noun}`, () => {
    resize(items.children.length - 1);
    add.focus();
  });
  const behaviour = { write: (list) => resize(list?.length ?? least), accepts: Array.isArray };
  // Not before they are needed, as most requests have no such list.
  const element = part(path, behaviour, items, h("div.row", add, remove));
  remove.hidden = true;
  return Object.assign(element, { fill: () => resize(Math.max(least, items.children.length)) });
}

/** An object stands for any object: the fields after it fill it in. */
export const constant = (path, value) =>
  part(path, {
    read: () => structuredClone(value),
    accepts: (given) => given === value || (value instanceof Object && given instanceof Object),
  });

export const side = (...fields) => h("div.fields", fields);
export const more = (title, ...fields) => h("details", h("summary", title), h("div.stack", fields));
