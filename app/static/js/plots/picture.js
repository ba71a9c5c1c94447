// One picture on a canvas. Points are [across, down], from 0 to 1 over the whole picture, so that
// pictures of the same area share a `lens` whatever their sizes.

import { h, shared } from "../dom.js";
import { scaleBar } from "./scale-bar.js";
import { clamp, extent } from "./scales.js";

const MOST_ZOOM = 256;
const [MARK, REGION] = ["#22d3ee", "#fde047"];

/**
 * With a `tool`, a drag draws. `shapes` are those to show, each {form, points, label}. The points of
 * the form "edges" come in pairs, each a line of its own.
 */
export function newLens() {
  const drawing = { tool: null, draft: null, shapes: [] };
  return shared({ zoom: 1, centre: [0.5, 0.5], cursor: null, line: null, ...drawing });
}

/** Move the lens, without letting the picture slide out of sight. */
export function aim(lens, centre, zoom = lens.zoom) {
  const half = 0.5 / zoom;
  lens.set({ zoom, centre: centre.map((value) => clamp(value, half, 1 - half)) });
}

export function zoomBy(lens, factor, about = lens.centre) {
  const zoom = clamp(lens.zoom * factor, 1, MOST_ZOOM);
  aim(
    lens,
    about.map((value, i) => value + ((lens.centre[i] - value) * lens.zoom) / zoom),
    zoom,
  );
}

export function indexAt({ rows, columns }, [across, down]) {
  const [column, row] = [across * columns, down * rows].map(Math.floor);
  return clamp(row, 0, rows - 1) * columns + clamp(column, 0, columns - 1);
}

/** The canvas has the given aspect. The picture keeps its own within it, unless it is stretched. */
export function picture(label, lens, { view, aspect, stretched, hasLine }) {
  const canvas = h("canvas.picture", { tabindex: 0, role: "application", "aria-label": label });
  canvas.style.aspectRatio = aspect;
  const pen = canvas.getContext("2d");
  const scale = scaleBar(view, stretched);
  const element = h("div.picture-frame", canvas, scale?.element);
  let image = null;

  /** The size of the whole picture on the screen, and that of the canvas. */
  function sizes() {
    const frame = [canvas.clientWidth, canvas.clientHeight];
    const own = [image.width, image.height];
    const fit = Math.min(frame[0] / own[0], frame[1] / own[1]);
    return [own.map((size, i) => lens.zoom * (stretched ? frame[i] : fit * size)), frame];
  }

  const placed = (point, whole, frame) =>
    point.map((value, i) => frame[i] / 2 + (value - lens.centre[i]) * whole[i]);

  function toScreen(point) {
    return placed(point, ...sizes());
  }

  function toPoint(screen) {
    const [whole, frame] = sizes();
    return screen.map((value, i) => lens.centre[i] + (value - frame[i] / 2) / whole[i]);
  }

  /** Dark beneath light, so that it shows on any colour. */
  function outline(trace, width, colour = MARK) {
    pen.beginPath();
    trace();
    for (const [strokeStyle, lineWidth] of [
      ["#0009", width + 1.5],
      [colour, width],
    ]) {
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  function drawLine(ends) {
    outline(() => ends.forEach((end) => pen.lineTo(...end)), 1.25);
    pen.textAlign = "center";
    ends.forEach(([x, y], index) => {
      outline(() => pen.arc(x, y, 7, 0, 2 * Math.PI), 1);
      Object.assign(pen, { fillStyle: MARK }).fill();
      Object.assign(pen, { fillStyle: "#000" }).fillText("AB"[index], x, y + 0.5);
    });
  }

  function drawShape({ form, points, label }) {
    const [whole, frame] = sizes();
    const corners = points.map((point) => placed(point, whole, frame));
    const [[x, right], [y, bottom]] = [0, 1].map((i) => extent([corners.map((one) => one[i])]));
    const [width, height] = [right - x, bottom - y];
    const traces = {
      box: () => pen.rect(x, y, width, height),
      ellipse: () => pen.ellipse(x + width / 2, y + height / 2, width / 2, height / 2, 0, 0, 7),
      outline: () => [...corners, corners[0]].forEach((corner) => pen.lineTo(...corner)),
      edges: () => corners.forEach((end, i) => (i % 2 ? pen.lineTo(...end) : pen.moveTo(...end))),
    };
    outline(traces[form], 1.25, REGION);
    if (!label) return;
    const place = [x, y < 14 ? bottom + 8 : y - 7];
    Object.assign(pen, {
      textAlign: "left",
      strokeStyle: "#000c",
      lineWidth: 3,
      fillStyle: REGION,
    });
    pen.strokeText(label, ...place);
    pen.fillText(label, ...place);
  }

  function draw() {
    if (!image || !canvas.clientWidth) return;
    const [whole, frame] = sizes();
    [canvas.width, canvas.height] = frame.map((size) => Math.round(size * devicePixelRatio));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.imageSmoothingEnabled = whole[0] * devicePixelRatio < image.width;
    pen.drawImage(image, ...toScreen([0, 0]), ...whole);
    Object.assign(pen, { font: "600 11px sans-serif", textBaseline: "middle", lineJoin: "round" });
    if (hasLine && !lens.tool) drawLine(lens.line.map(toScreen));
    lens.shapes.forEach(drawShape);
    if (lens.draft) {
      drawShape({ form: lens.tool, points: [...lens.draft, lens.cursor ?? lens.draft[0]] });
    }
    if (lens.cursor) outline(() => pen.arc(...toScreen(lens.cursor), 5, 0, 2 * Math.PI), 1.5);
    scale?.show(whole[0] / image.width, Math.min(whole[0], frame[0]));
    canvas.classList.toggle("dragged", lens.zoom > 1 || Boolean(lens.tool));
  }
  lens.watch(draw);
  new ResizeObserver(draw).observe(canvas);

  function show(newImage) {
    image = newImage;
    draw();
  }
  const pixels = () => [image.width, image.height];
  return { element, canvas, hasLine, show, toScreen, toPoint, pixels };
}
