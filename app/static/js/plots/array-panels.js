// How each array of a job is drawn. A panel's `show` takes the planes of all the arrays.

import { number, plusMinus } from "../format.js";
import { chart } from "./chart.js";
import { frameAspect, ownAspect, picturePanel } from "./picture-panel.js";
import { extent, usualRange } from "./scales.js";

export const isPicture = (view) => view.drawn.length === 2;

// k-space spans many decades.
const isLogarithmic = (view) => view.is_complex && view.grid === "data";
const estimateAt = ({ mean, std }, index) => plusMinus(mean.values[index], std?.values[index]);

/** The measurement gets the estimate's colours, if they show the same area on a like scale. */
function commonRange(planes, name, own) {
  const other = planes[name === "input" ? "mean" : "input"];
  if (other?.view.grid !== planes[name].view.grid) return own;
  const theirs = usualRange(other.values);
  const both = extent([own, theirs]);
  const narrower = Math.min(own[1] - own[0], theirs[1] - theirs[0]);
  return both[1] - both[0] < 2 * narrower ? both : own;
}

function colouring(name, planes, map) {
  if (isLogarithmic(planes[name].view)) return { map, logarithmic: true };
  if (name === "std") return { map: "magma", range: ([, high]) => [0, high || 1] };
  if (name !== "residual") return { map, range: (own) => commonRange(planes, name, own) };
  const symmetric = ([low, high]) => [-1, 1].map((sign) => sign * Math.max(-low, high));
  return { map: "signed", range: symmetric };
}

function notes(view) {
  return [
    view.is_complex && (isLogarithmic(view) ? "Magnitude, on a log scale." : "Magnitude."),
    view.stride > 1 && `One sample in ${view.stride} is shown along each axis.`,
  ];
}

/** `lead` is the view of the estimate, which sets the shape of every frame. */
export function pictureOf({ name, title, hint, view }, lead, lens) {
  let planes = null;
  const panel = picturePanel(title, lens, {
    hint: [hint, ...notes(view)].filter(Boolean).join(" "),
    aspect: frameAspect(isPicture(lead) ? lead : view),
    // A sinogram's two axes have different units, so it may as well fill its frame.
    stretched: view.grid !== lead.grid || Math.abs(Math.log10(ownAspect(view))) > 1,
    hasLine: name === "mean",
    describe: name === "mean" ? (index) => estimateAt(planes, index) : undefined,
  });
  function show(newPlanes, map) {
    planes = newPlanes;
    panel.show(planes[name], colouring(name, planes, map));
  }
  return { element: panel.element, show };
}

function curves(name, planes, intervalLabel) {
  const { positions: x, values: y, view } = planes[name];
  if (name !== "mean")
    return [{ x, y, style: { std: "spread", residual: "second" }[name] ?? "main" }];
  const { lower, upper, input } = planes;
  return [
    lower && { x, y: lower.values, upper: upper.values, style: "band", label: intervalLabel },
    input?.view.grid === view.grid && {
      x: input.positions,
      y: input.values,
      style: "second",
      label: "Measurement",
    },
    { x, y, style: "main", label: "Estimate" },
  ];
}

export function chartOf({ name, title, view }, lead, axis, intervalLabel) {
  let planes = null;
  const describe = (i) => `${estimateAt(planes, i)} at ${number(planes.mean.positions[i], 6)}`;
  const remarks = [
    view.is_complex && "magnitude",
    view.stride > 1 && `one sample in ${view.stride}`,
  ];
  const plot = chart([title, ...remarks].filter(Boolean).join(", "), {
    height: view === lead ? 320 : 160,
    xLabel: (view === lead || name === "input") && (view.heading || "Sample"),
    axis,
    linear: name === "residual",
    fromZero: name === "std",
    describe: name === "mean" ? describe : undefined,
  });
  function show(newPlanes) {
    planes = newPlanes;
    plot.show(curves(name, planes, intervalLabel));
  }
  return { element: plot.element, show };
}
