// What the pointer and the keys do on a picture.

import { aim, zoomBy } from "./picture.js";
import { clamp } from "./scales.js";
import { addPoint, finish, sketchByKey } from "./sketching.js";

const [GRIP_PIXELS, STROKE_PIXELS] = [14, 5];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_KEYS = { "+": 2, "=": 2, "-": 0.5, 0: 0 };

const inside = (point) => point.map((value) => clamp(value, 0, 1));
const moveEnd = (lens, end, point) => lens.set({ line: lens.line.with(end, inside(point)) });

export function followPointer({ canvas, hasLine, toPoint, toScreen }, lens) {
  const pointOf = (event) => toPoint([event.offsetX, event.offsetY]);
  const endNear = ({ offsetX, offsetY }) =>
    (hasLine && !lens.tool ? lens.line : [])
      .map(toScreen)
      .findIndex(([x, y]) => Math.hypot(x - offsetX, y - offsetY) < GRIP_PIXELS);
  const apart = (a, b) => Math.hypot(...toScreen(a).map((value, i) => value - toScreen(b)[i]));
  let [drag, release] = [null, null];

  /** A drag draws the whole shape. Clicks put its points one by one. */
  function sketch(start) {
    addPoint(lens, start, (point) => apart(point, start) < STROKE_PIXELS);
    return (point) => {
      if (!lens.draft || apart(point, lens.draft.at(-1)) < STROKE_PIXELS) return;
      if (lens.tool === "outline") addPoint(lens, inside(point));
      release = lens.tool === "outline" ? () => finish(lens) : (end) => addPoint(lens, inside(end));
    };
  }

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    const [start, end] = [pointOf(event), endNear(event)];
    const cannotPan = lens.zoom === 1 && event.pointerType === "mouse";
    if (end >= 0) drag = (point) => moveEnd(lens, end, point);
    else if (lens.tool && !event.shiftKey) drag = sketch(inside(start));
    else if (hasLine && !lens.tool && (event.shiftKey || cannotPan)) {
      drag = (point) => {
        if (apart(point, start) > GRIP_PIXELS) lens.set({ line: [inside(start), inside(point)] });
      };
    } else
      drag = (point) =>
        aim(
          lens,
          lens.centre.map((value, i) => value + start[i] - point[i]),
        );
    lens.set({ cursor: inside(start) });
  };
  canvas.onpointermove = (event) => {
    drag?.(pointOf(event));
    const point = pointOf(event);
    canvas.style.cursor = endNear(event) >= 0 ? "move" : "";
    lens.set({ cursor: point.every((value) => value >= 0 && value <= 1) ? point : null });
  };
  canvas.onpointerup = (event) => lens.draft && release?.(pointOf(event));
  canvas.onlostpointercapture = () => ([drag, release] = [null, null]);
  canvas.onpointerleave = (event) => event.pointerType === "mouse" && lens.set({ cursor: null });
  canvas.ondblclick = (event) => !lens.tool && zoomBy(lens, 2, pointOf(event));
  canvas.onwheel = (event) => {
    // Until the picture is clicked, the wheel scrolls the page. A pinch comes as Ctrl and the wheel.
    if (!event.ctrlKey && document.activeElement !== canvas) return;
    event.preventDefault();
    zoomBy(lens, 2 ** clamp(-event.deltaY / (event.ctrlKey ? 60 : 240), -0.5, 0.5), pointOf(event));
  };
}

export function followKeys({ canvas, pixels }, lens) {
  function step(direction, length) {
    const cursor = (lens.cursor ?? lens.centre).map((value, i) => {
      const size = pixels()[i];
      return (clamp(Math.floor(value * size) + length * direction[i], 0, size - 1) + 0.5) / size;
    });
    const reach = 0.45 / lens.zoom;
    lens.set({ cursor });
    aim(
      lens,
      lens.centre.map((value, i) => clamp(value, cursor[i] - reach, cursor[i] + reach)),
    );
  }

  canvas.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const [key, here] = [event.key, lens.cursor ?? lens.centre];
    const end = ["a", "b"].indexOf(key.toLowerCase());
    if (key in ARROWS) step(ARROWS[key], event.shiftKey ? 10 : 1);
    else if (key in ZOOM_KEYS) zoomBy(lens, ZOOM_KEYS[key], here);
    else if (end >= 0 && lens.line) moveEnd(lens, end, here);
    else if (!sketchByKey(lens, key, here, (point) => `${point}` === `${here}`)) return;
    event.preventDefault();
  };
}
