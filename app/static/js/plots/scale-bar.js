// A bar of a round length on a picture whose file gives its pixels a size.

import { h } from "../dom.js";
import { number } from "../format.js";
import { spacingOf } from "./places.js";

const MOST_SHARE = 0.3;
const METRES = { m: 1, cm: 1e-2, mm: 1e-3, µm: 1e-6, nm: 1e-9 };

/** Such as 500 nm for 0.5 µm. */
function withBestPrefix(length, unit) {
  if (!Object.hasOwn(METRES, unit) || (length >= 1 && length < 1000)) return [length, unit];
  const metres = length * METRES[unit];
  const best = ["m", "mm", "µm"].find((one) => metres / METRES[one] > 0.99) ?? "nm";
  return [metres / METRES[best], best];
}

/** Null if the picture has no scale. A `stretched` one has another scale down than across. */
export function scaleBar(view, stretched) {
  const [down, across] = view.drawn.map((axis) => spacingOf(view, axis));
  if (!across) return null;
  const isSquare = down?.unit === across.unit && Math.abs(down.step / across.step - 1) < 0.01;
  const [label, bar] = [h("span"), h("span.bar")];
  const element = h("div.scale-bar", label, bar);

  /** `perSample` and `frame` are widths on the screen. */
  function show(perSample, frame) {
    const perUnit = perSample / (across.step * view.stride);
    const longest = (MOST_SHARE * frame) / perUnit;
    const decade = 10 ** Math.floor(Math.log10(longest));
    const length = decade * ([5, 2].find((factor) => factor * decade <= longest) ?? 1);
    const [value, unit] = withBestPrefix(length, across.unit);
    label.textContent = `${number(value)} ${unit}${isSquare && !stretched ? "" : " across"}`;
    bar.style.width = `${length * perUnit}px`;
  }
  return { element, show };
}
