// Between a shape on the screen and an area as the API takes it.

import { number } from "../format.js";
import { lengthOf, sliceInWords } from "./places.js";
import { clamp } from "./scales.js";

const EVERYWHERE = [null, null];
const inOrder = (pair) => pair.toSorted((a, b) => a - b);

/** Across and down. A thinned picture's last pixel may reach beyond the array. */
const sidesOf = ({ rows, columns, view }) => [columns * view.stride, rows * view.stride];

/** [start, stop] along an axis, as Python reads a slice. */
function rangeOf(area, view, axis) {
  const size = view.shape[axis];
  const ends = (area.box ?? area.ellipse ?? area.within)?.[axis] ?? EVERYWHERE;
  return ends.map((end, i) =>
    end === null ? i * size : clamp(end < 0 ? end + size : end, 0, size),
  );
}

/** `points` are a picture's, from 0 to 1, or the indices of a curve's samples. */
export function areaOf(tool, points, plane, onEverySlice) {
  const { view, at } = plane;
  const ranges = at.map((index) => (onEverySlice ? EVERYWHERE : [index, index + 1]));
  const stack = onEverySlice && { per_slice: true };
  if (tool === "outline") {
    const sides = sidesOf(plane);
    const corner = (point) => point.map((share, i) => Number((share * sides[i]).toFixed(2)));
    for (const axis of view.drawn) ranges[axis] = EVERYWHERE;
    return { outline: points.map((point) => corner(point).reverse()), within: ranges, ...stack };
  }
  view.drawn.toReversed().forEach((axis, i) => {
    const place = (point) => (tool === "span" ? point * view.stride : point[i] * sidesOf(plane)[i]);
    const index = (point) => clamp(Math.floor(place(point)), 0, view.shape[axis] - 1);
    const [first, last] = inOrder(points.map(index));
    ranges[axis] = [first, last + 1];
  });
  return { [tool === "ellipse" ? "ellipse" : "box"]: ranges, ...stack };
}

export const isInFile = (area) => Boolean(area.roi || area.labels || area.weights);

/** A file's region, from its edges on this plane: each [y, x, y, x], or a curve's [start, stop]. */
export function shapesOfEdges({ name, edges }, plane) {
  if (plane.positions) {
    const sample = (end, i) => Math.floor((end - i) / plane.view.stride);
    return edges.map((ends) => ({ form: "span", points: ends.map(sample), label: name }));
  }
  const [width, height] = sidesOf(plane);
  const ends = ([top, left, bottom, right]) => [
    [left / width, top / height],
    [right / width, bottom / height],
  ];
  return [{ form: "edges", points: edges.flatMap(ends), label: name }];
}

/** Null for an area that lies on other planes, or in a file. */
export function shapeOf(area, plane) {
  const { view, at } = plane;
  const form = ["box", "ellipse", "outline"].find((name) => area[name]);
  const isHere = ({ axis }) => {
    const [start, stop] = rangeOf(area, view, axis);
    return start <= at[axis] && at[axis] < stop;
  };
  if (!form || !view.sliders.every(isHere)) return null;
  const ranges = view.drawn.toReversed().map((axis) => rangeOf(area, view, axis));
  if (plane.positions) {
    const points = [ranges[0][0], ranges[0][1] - 1].map((end) => Math.floor(end / view.stride));
    return { form: "span", points, label: area.name };
  }
  const corners = area.outline?.map((corner) => corner.toReversed()) ?? [
    ranges.map(([start]) => start),
    ranges.map(([, stop]) => stop),
  ];
  const points = corners.map((corner) => corner.map((place, i) => place / sidesOf(plane)[i]));
  return { form, points, label: area.name };
}

/** As the viewer counts: pixels from 0, and slices from 1. */
export function inWords(area, { view, positions }) {
  const run = (first, last) => (first === last ? first : `${first} to ${last}`);
  const drawn = view.drawn.toReversed().map((axis, i) => {
    const [start, stop] = rangeOf(area, view, axis);
    const position = (index) => number(positions[Math.floor(index / view.stride)], 4);
    return positions
      ? run(position(start), position(stop - 1))
      : `${"xy"[i]} ${run(start, stop - 1)}`;
  });
  const sides = view.drawn.toReversed().map((axis) => {
    const [start, stop] = rangeOf(area, view, axis);
    return lengthOf(view, axis, stop - start);
  });
  if (!positions && sides.every(Boolean)) drawn.push(sides.join(" × "));
  const stacked = view.sliders.map((slider) => {
    const [start, stop] = rangeOf(area, view, slider.axis);
    if (stop - start === 1) return sliceInWords(slider, start);
    const names = slider.names.slice(start, stop);
    return names[0] ? names.join(", ") : `${slider.label.toLowerCase()} ${run(start + 1, stop)}`;
  });
  const forms = {
    box: [positions ? "Span" : "Box", ...drawn],
    ellipse: ["Ellipse", ...drawn],
    outline: ["Outline"],
    roi: ["ImageJ ROIs"],
    labels: ["Label image"],
    weights: ["Weights"],
    rings: ["Rings"],
  };
  const form = Object.keys(forms).find((name) => area[name]);
  return [...forms[form], ...(area.roi ? [] : stacked)].join(", ");
}
