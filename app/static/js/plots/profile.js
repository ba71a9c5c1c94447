// The estimate and its interval along the line from A to B.

import { number, plusMinus } from "../format.js";
import { estimateSeries } from "./array-panels.js";
import { newAxis } from "./axis.js";
import { chart } from "./chart.js";
import { indexAt } from "./picture.js";
import { channelOf, symbolOf } from "./places.js";

/** The length of a pixel across and down, and its unit, if the file gave the same for both. */
function pixelSize({ drawn, spacings, stride }) {
  const [down, across] = drawn.map((axis) => spacings[axis]);
  const known = down && across && down.unit === across.unit;
  const steps = known ? [across.step, down.step] : [1, 1];
  const isInPixels = !known || (!across.unit && steps.every((step) => step === 1));
  return {
    steps: steps.map((step) => step * stride),
    unit: isInPixels ? "pixels" : symbolOf(across.unit) || "in the unit of the pixel size",
  };
}

/** Of the highest peak, above the lowest value. NaN unless it falls to half on both sides. */
function halfMaximumWidth({ x, mean }) {
  const top = mean.reduce((best, value, i) => (value > mean[best] ? i : best), 0);
  const half = (mean[top] + mean.reduce((a, b) => Math.min(a, b))) / 2;
  const crossing = (outer, inner) =>
    x[outer] + ((x[inner] - x[outer]) * (half - mean[outer])) / (mean[inner] - mean[outer]);
  const before = mean.findLastIndex((value, i) => i < top && value < half);
  const after = mean.findIndex((value, i) => i > top && value < half);
  return before < 0 || after < 0 ? NaN : crossing(after, after - 1) - crossing(before, before + 1);
}

export function profile(lens, view, labels) {
  const { steps, unit } = pixelSize(view);
  const rows = Math.ceil(view.shape[view.drawn[0]] / view.stride);
  const middle = (Math.floor(rows / 2) + 0.5) / rows;
  lens.line = [0.05, 0.95].map((across) => [across, middle]);
  const axis = newAxis();
  let [planes, along] = [null, null];
  const describe = (i) => `${plusMinus(along.mean[i], along.std?.[i])} at ${number(along.x[i])}`;
  const plot = chart("Profile", {
    height: 220,
    xLabel: `Distance from A, ${unit}`,
    axis,
    describe,
  });

  function draw() {
    const sizes = [planes.mean.columns, planes.mean.rows];
    // From centre to centre, so that a level line meets each pixel once.
    const centred = (value, i) =>
      (Math.min(Math.floor(value * sizes[i]), sizes[i] - 1) + 0.5) / sizes[i];
    const [a, b] = lens.line.map((end) => end.map(centred));
    const pixels = sizes.map((size, i) => (b[i] - a[i]) * size);
    const intervals = Math.max(1, Math.round(Math.max(...pixels.map(Math.abs))));
    const shares = Array.from({ length: intervals + 1 }, (_, i) => i / intervals);
    const points = shares.map((share) => a.map((start, i) => start + share * (b[i] - start)));
    const sampled = (plane) =>
      plane?.view.grid === view.grid && plane.rows
        ? points.map((point) => plane.values[indexAt(plane, point)])
        : undefined;
    const length = Math.hypot(...pixels.map((n, i) => n * steps[i]));
    const x = shares.map((share) => share * length);
    along = { x, mean: sampled(planes.mean), std: sampled(planes.std) };
    const line = (name) => sampled(planes[name]) && { x, y: sampled(planes[name]) };
    const width = along.mean ? halfMaximumWidth(along) : NaN;
    const about = [channelOf(planes.mean), width > 0 && `Peak's width: ${number(width)} ${unit}`];
    plot.show(estimateSeries(line, labels), about.filter(Boolean).join(". "));
  }
  lens.watch((changes) => {
    if (!changes.line) return;
    axis.set({ range: null });
    draw();
  });

  function show(newPlanes) {
    planes = newPlanes;
    draw();
  }
  return { element: plot.element, show };
}
