// A picture with its caption, its colour bar and the value under the pointer.

import { h, put } from "../dom.js";
import { number } from "../format.js";
import { colourBar } from "./colour-bar.js";
import { marked, mixed, painted } from "./colours.js";
import { followKeys, followPointer } from "./gestures.js";
import { indexAt, picture } from "./picture.js";
import { channelOf } from "./places.js";
import { clamp, usualRange, widened } from "./scales.js";

const sides = (view) => view.drawn.map((axis) => view.shape[axis]);

export const ownAspect = (view) => sides(view)[1] / sides(view)[0];
export const frameAspect = (view) => clamp(ownAspect(view), 0.8, 2.5);

function legendEntry({ name, tint, range }) {
  const entry = h("span", `${name}: ${number(range[0])} to ${number(range[1])}`);
  entry.style.setProperty("--series", `rgb(${tint.map((share) => 255 * share)})`);
  return entry;
}

/** `describe` words the value at an index of the plane. `hint` says what the panel is. */
export function picturePanel(title, lens, { hint, describe, ...frame }) {
  const image = picture(`${title}. Arrow keys read values; plus and minus zoom.`, lens, frame);
  const [bar, legend, readout] = [colourBar(), h("div.legend"), h("output")];
  const channel = h("span.hint");
  const element = h(
    "figure.panel",
    h("figcaption", h("span", title, " ", channel), readout),
    image.element,
    bar.element,
    legend,
    hint && h("p.hint", hint),
  );
  followPointer(image, lens);
  followKeys(image, lens);
  let [plane, leftOut] = [null, null];

  function read() {
    if (!plane || !lens.cursor) return put(readout);
    const index = indexAt(plane, lens.cursor);
    const value = plane.values[index];
    if (!Number.isFinite(value)) return put(readout, "not measured");
    return put(
      readout,
      describe?.(index) ?? number(value, 4),
      leftOut?.[index] > 0 && ", left out",
    );
  }
  lens.watch(read);

  /** `range` turns the usual range of the values into that of the colours. */
  function inOneColourMap({ map, range = (usual) => usual, logarithmic }) {
    const values = logarithmic ? plane.values.map(Math.log10) : plane.values;
    const limits = widened(range(usualRange(values)));
    bar.show(map, limits, logarithmic);
    return painted({ ...plane, values }, map, limits);
  }

  /** With a `channelRange`, channels are mixed. `excluded` is not zero at the samples to mark. */
  function show(newPlane, colouring, excluded) {
    [plane, leftOut] = [newPlane, excluded];
    const withRange = (one, i) => ({ ...one, range: widened(colouring.channelRange(i)) });
    const channels = colouring.channelRange && plane.channels?.map(withRange);
    put(channel, !channels && channelOf(plane));
    bar.element.hidden = Boolean(channels);
    put(legend, channels && channels.map(legendEntry)).hidden = !channels;
    const canvas = channels ? mixed(plane, channels) : inOneColourMap(colouring);
    image.show(excluded ? marked(canvas, excluded) : canvas);
    read();
  }
  return { element, show };
}
