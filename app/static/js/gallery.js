// Training items as pictures, each measurement beside its truth.

import { h } from "./dom.js";
import { thumbnail } from "./widgets.js";

const SIDES = { measurement: "Measurement", truth: "Truth" };

export const nameOf = ({ measurement, truth }) => (measurement ?? truth).name;

/** `buttonFor` gets an item, and may give a button to go with it. */
export function gallery(items, label, buttonFor) {
  const sides = Object.keys(SIDES).filter((side) => items.some((item) => item[side]));
  const half = (item, side) =>
    h(
      "figure",
      thumbnail(item[side]?.picture),
      h("figcaption", h("span.hint", SIDES[side]), item[side]?.name ?? h("span.error", "Missing")),
    );
  const entry = (item) =>
    h(
      "li",
      h(
        "div.pair",
        sides.map((side) => half(item, side)),
      ),
      buttonFor(item),
    );
  return h("ul.gallery", { "aria-label": label, tabindex: 0 }, items.map(entry));
}
