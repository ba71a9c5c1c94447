// The x axis that charts share, and how the pointer and the keys move it.

import { shared } from "../dom.js";
import { clamp } from "./scales.js";
import { sketchByKey } from "./sketching.js";

const LEAST_DRAG_PIXELS = 8;
const ZOOM_KEYS = { "+": 0.5, "=": 0.5, "-": 2, 0: Infinity };
const DIRECTIONS = { ArrowLeft: -1, ArrowRight: 1 };

/**
 * `range` is null when all is shown. `anchor` is where a drag began. With a `tool`, a drag draws a
 * span. `shapes` are the spans to show, and their points are the indices of samples.
 */
export function newAxis() {
  const drawing = { tool: null, draft: null, shapes: [] };
  return shared({ range: null, cursor: null, anchor: null, logarithmic: false, ...drawing });
}

export function nearest(positions, wanted) {
  let best = 0;
  for (let i = 1; i < positions.length; i++) {
    if (Math.abs(positions[i] - wanted) < Math.abs(positions[best] - wanted)) best = i;
  }
  return best;
}

export function followDrags(surface, axis, { toX, fromX, positions }) {
  const valueAt = (event) => fromX(event.clientX - surface.getBoundingClientRect().left);
  surface.onpointerdown = (event) => {
    surface.setPointerCapture(event.pointerId);
    axis.set({ anchor: valueAt(event), cursor: valueAt(event) });
  };
  surface.onpointermove = (event) => axis.set({ cursor: valueAt(event) });
  surface.onpointerup = (event) => {
    const range = [axis.anchor ?? valueAt(event), valueAt(event)].sort((a, b) => a - b);
    if (toX(range[1]) - toX(range[0]) <= LEAST_DRAG_PIXELS) return;
    axis.set(axis.tool ? { drawn: range.map((end) => nearest(positions(), end)) } : { range });
  };
  surface.onlostpointercapture = () => axis.set({ anchor: null });
  surface.onpointerleave = (event) => event.pointerType === "mouse" && axis.set({ cursor: null });
  surface.ondblclick = () => axis.set({ range: null });
}

export function stepByKeys(surface, axis, { positions, whole }) {
  surface.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const x = positions();
    const [low, high] = axis.range ?? whole();
    const here = axis.cursor ?? (low + high) / 2;
    if (event.key in DIRECTIONS) {
      const step = DIRECTIONS[event.key] * (event.shiftKey ? 10 : 1) * (x.at(-1) < x[0] ? -1 : 1);
      const cursor = x[clamp(nearest(x, here) + step, 0, x.length - 1)];
      const shift = cursor - clamp(cursor, low, high);
      axis.set(shift ? { cursor, range: [low + shift, high + shift] } : { cursor });
    } else if (event.key in ZOOM_KEYS) {
      const half = (ZOOM_KEYS[event.key] * (high - low)) / 2;
      axis.set({ range: [here - half, here + half].map((end) => clamp(end, ...whole())) });
    } else if (!sketchByKey(axis, event.key, nearest(x, here))) return;
    event.preventDefault();
  };
}
