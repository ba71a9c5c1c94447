// The search above a list. Its state is the address, so a search can be linked and gone back to.

import { h } from "../dom.js";
import { go } from "../router.js";

/** The address of a list with these parameters changed. Empty ones are left out. */
export function addressWith(section, parameters, changes) {
  const entries = Object.entries({ ...Object.fromEntries(parameters), ...changes });
  return `#/${section}?${new URLSearchParams(entries.filter(([, value]) => value))}`;
}

/** Each of `choices` is [parameter, label, {value: text}]. */
export function searchBar(section, parameters, placeholder, choices = []) {
  function onsubmit(event) {
    event.preventDefault();
    const chosen = Object.fromEntries(new FormData(element));
    go(addressWith(section, parameters, { ...chosen, after: "" }));
  }
  const choice = ([name, label, options]) =>
    h(
      "select",
      { name, "aria-label": label, onchange: onsubmit },
      Object.entries(options).map(([value, text]) =>
        h("option", { value, selected: value === parameters.get(name) }, text),
      ),
    );
  const words = { name: "search", value: parameters.get("search"), maxlength: 200, placeholder };
  const element = h(
    "form.search",
    { role: "search", onsubmit },
    h("input", { type: "text", "aria-label": "Search", ...words }),
    choices.map(choice),
    h("button", "Search"),
  );
  return element;
}

export function pager(section, parameters, next, [first, later] = ["Newest", "Older"]) {
  const link = (after, text) =>
    h("a.button", { href: addressWith(section, parameters, { after }) }, text);
  return h("div.row.end", parameters.get("after") && link("", first), next && link(next, later));
}
