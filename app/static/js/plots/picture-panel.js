// A picture with its caption, its colour bar and the value under the pointer.

import { h, put } from "../dom.js";
import { number } from "../format.js";
import { colourBar } from "./colour-bar.js";
import { painted } from "./colours.js";
import { followKeys, followPointer } from "./gestures.js";
import { indexAt, picture } from "./picture.js";
import { clamp, usualRange, widened } from "./scales.js";

const sides = (view) => view.drawn.map((axis) => view.shape[axis]);

export const ownAspect = (view) => sides(view)[1] / sides(view)[0];
export const frameAspect = (view) => clamp(ownAspect(view), 0.8, 2.5);

/** `describe` words the value at an index of the plane. `hint` says what the panel is. */
export function picturePanel(title, lens, { hint, describe, ...frame }) {
  const image = picture(`${title}. Arrow keys read values; plus and minus zoom.`, lens, frame);
  const [bar, readout] = [colourBar(), h("output")];
  const element = h(
    "figure.panel",
    h("figcaption", title, readout),
    image.canvas,
    bar.element,
    hint && h("p.hint", hint),
  );
  followPointer(image, lens);
  followKeys(image, lens);
  let plane = null;

  function read() {
    if (!plane || !lens.cursor) return put(readout);
    const index = indexAt(plane, lens.cursor);
    const value = plane.values[index];
    return put(
      readout,
      Number.isFinite(value) ? (describe?.(index) ?? number(value, 4)) : "not measured",
    );
  }
  lens.watch(read);

  /** `range` turns the usual range of the values into that of the colours. */
  function show(newPlane, { map, range = (usual) => usual, logarithmic }) {
    plane = newPlane;
    const values = logarithmic ? plane.values.map(Math.log10) : plane.values;
    const limits = widened(range(usualRange(values)));
    image.show(painted({ ...plane, values }, map, limits));
    bar.show(map, limits, logarithmic);
    read();
  }
  return { element, show };
}
