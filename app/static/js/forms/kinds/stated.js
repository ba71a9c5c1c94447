// Showing in a field what the measurement's file states, and the service will take from it.

import { number } from "../../format.js";

/** `find` gets the description of the measurement's array, and gives numbers, or none. */
export function withStated(field, sibling, find, unit = "") {
  const input = field.querySelector("input");
  const usual = input.placeholder;
  function show() {
    const array = sibling.described();
    const values = array ? [find(array)].flat().filter(Boolean) : [];
    const text = values.map((value) => number(value, 4)).join(" / ") + unit;
    input.placeholder = values.length ? `${text} (file)` : usual;
  }
  if (!sibling) return field;
  sibling.addEventListener("chosen", show);
  show();
  return field;
}
