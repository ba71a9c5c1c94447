// The plain kinds of field. Each takes its path in the request, its label, and options.

import { h, newId, put } from "../dom.js";
import { words } from "../format.js";
import { field, part } from "./form.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** `parse` turns the text into the request's value, and throws if it cannot. */
export function text(path, label, { value, placeholder, required, parse = String, ...rest } = {}) {
  const input = h("input", { type: "text", value, placeholder, required, spellcheck: "false" });
  const read = () => {
    if (input.value.trim()) return parse(input.value.trim());
    if (required) throw new Error("Fill this in.");
  };
  return field({ path, label, input, read, ...rest });
}

/** Not <input type=number>, which reads a typing mistake as an empty field. */
export function toNumber(written) {
  const value = Number(written);
  if (DECIMAL.test(written) && Number.isFinite(value)) return value;
  throw new Error(`“${written}” is not a number. Write it like 12, 0.5 or 2e-3.`);
}

export const number = (path, label, options) => text(path, label, { parse: toNumber, ...options });

export function checkbox(path, label, { checked = false, hint } = {}) {
  const input = h("input", { type: "checkbox", checked });
  // Left as it came, it is the service's default and need not be sent.
  const read = () => (input.checked === checked ? undefined : input.checked);
  return field({ path, hint, input, body: h("label", input, label), read });
}

const option = ([value, label]) => h("option", { value }, label);

/** Show only the fields of the chosen option. Each option is [value, label, ...fields]. */
function withBranches(control, options, chosen) {
  const branches = options.map(([, , ...fields]) => h("div.stack", fields));
  const show = () => branches.forEach((one, i) => (one.hidden = options[i][0] !== chosen()));
  control.addEventListener("change", show);
  show();
  return h("div.stack", control, branches);
}

export function select(path, label, options, { hint, parse = String } = {}) {
  const input = h("select", options.map(option));
  const read = () => (input.value ? parse(input.value) : undefined);
  return withBranches(field({ path, label, hint, input, read }), options, () => input.value);
}

/** A few ways to go on, side by side. The choice itself is not sent. */
export function segments(legend, options, { quiet } = {}) {
  const name = newId();
  const radio = ([value, label], index) =>
    h("label", h("input", { type: "radio", name, value, checked: index === 0 }), label);
  const control = h(
    "fieldset",
    h(quiet ? "legend.unseen" : "legend", legend),
    h("div.segments", options.map(radio)),
  );
  const chosen = () => control.querySelector(":checked").value;
  const choose = (value) => {
    control.querySelector(`[value=${value}]`).checked = true;
    control.dispatchEvent(new Event("change", { bubbles: true }));
  };
  return Object.assign(withBranches(control, options, chosen), { chosen, choose });
}

/** One of the things that the service holds. `offer` lists them as [value, label]. */
export function named(path, label, whenNone) {
  const input = h("select");
  const read = () => {
    if (!input.value) throw new Error(whenNone);
    return input.value;
  };
  const element = field({ path, label, input, read });
  const offer = (options, wanted = input.value) => {
    put(input, (options.length ? options : [["", "None yet"]]).map(option));
    if (options.some(([value]) => value === wanted)) input.value = wanted;
  };
  return Object.assign(element, { offer });
}

/** A list that the user lengthens. `fieldsOf` gets an item's path, such as "also[0]". */
export function repeated(path, noun, fieldsOf, { least = 0, first = 1 } = {}) {
  const items = h("div.stack");
  const button = (label, onclick) => h("button.small", { type: "button", onclick }, label);
  function resize(count) {
    if (count < items.children.length) items.lastChild.remove();
    for (let index = items.children.length; index < count; index++) {
      const fields = h("div.stack", fieldsOf(`${path}[${index}]`));
      items.append(h("fieldset.item", h("legend", `${words(noun)} ${index + first}`), fields));
    }
    remove.hidden = count <= least;
  }
  const add = button(`Add a ${noun}`, () => {
    resize(items.children.length + 1);
    items.lastChild.querySelector("input, select").focus();
  });
  const remove = button(`Remove the last ${noun}`, () => {
    resize(items.children.length - 1);
    add.focus();
  });
  // Not before they are needed, as most requests have no such list.
  const element = h("div.stack", items, h("div.row", add, remove));
  remove.hidden = true;
  return Object.assign(element, { fill: () => resize(Math.max(least, items.children.length)) });
}

export const constant = (path, value) => part(path, () => value);
export const side = (...fields) => h("div.fields", fields);
export const more = (title, ...fields) => h("details", h("summary", title), h("div.stack", fields));
