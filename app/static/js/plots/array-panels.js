// How each array of a job is drawn. A panel's `show` takes the planes of all the arrays.
// In a comparison, the second result's arrays are `other`, `other_std` and so on.

import { number, plusMinus } from "../format.js";
import { chart } from "./chart.js";
import { frameAspect, ownAspect, picturePanel } from "./picture-panel.js";
import { channelOf } from "./places.js";
import { extent, usualRange } from "./scales.js";

const STD_OF = { mean: "std", other: "other_std" };
const SPREADS = ["std", "other_std", "unfamiliar"];
const SIGNED = ["residual", "difference"];
// Each takes its colour scale from the first of these that there is.
const SCALED_LIKE = {
  input: ["mean"],
  mean: ["other", "input"],
  other: ["mean"],
  std: ["other_std"],
  other_std: ["std"],
};

export const isPicture = (view) => view.drawn.length === 2;

// k-space spans many decades.
const isLogarithmic = (view) => view.is_complex && view.grid === "data";
const valueAt = (planes, name, index) =>
  plusMinus(planes[name].values[index], planes[STD_OF[name] ?? `${name}_std`]?.values[index]);

/** Where to mark what was left out. A scan that was binned or holds its flats has other samples. */
function markedOn({ input, excluded }) {
  if (!excluded) return null;
  return `${input?.view.shape}` === `${excluded.view.shape}` ? "input" : "residual";
}

/** Red, green and blue share one range, which keeps a photograph's hues. Dyes each get their own. */
function channelRange({ channels, isRgb }, index) {
  const ranged = isRgb ? channels : channels?.slice(index, index + 1);
  return ranged && extent(ranged.map(({ values }) => usualRange(values)));
}

/** Two pictures get the same colours, if they show the same area on a like scale. */
function commonRange(planes, name, rangeOf) {
  const own = rangeOf(planes[name]);
  const other = SCALED_LIKE[name]?.map((one) => planes[one]).find(Boolean);
  const theirs = other?.view.grid === planes[name].view.grid && rangeOf(other);
  if (!theirs) return own;
  const both = extent([own, theirs]);
  const narrower = Math.min(own[1] - own[0], theirs[1] - theirs[0]);
  return planes.other || both[1] - both[0] < 2 * narrower ? both : own;
}

function colouring(name, planes, map) {
  if (isLogarithmic(planes[name].view)) return { map, logarithmic: true };
  const common = (rangeOf) => commonRange(planes, name === "samples" ? "mean" : name, rangeOf);
  const range = () => common(({ values }) => usualRange(values));
  if (SPREADS.includes(name)) return { map: "magma", range: () => [0, range()[1] || 1] };
  if (!SIGNED.includes(name)) {
    return { map, range, channelRange: (index) => common((plane) => channelRange(plane, index)) };
  }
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
    view,
    aspect: frameAspect(isPicture(lead) ? lead : view),
    // A sinogram's two axes have different units, so it may as well fill its frame.
    stretched: view.grid !== lead.grid || Math.abs(Math.log10(ownAspect(view))) > 1,
    hasLine: name === "mean",
    describe: (index) => valueAt(planes, name, index),
  });
  function show(newPlanes, map) {
    planes = newPlanes;
    const excluded = name === markedOn(planes) ? planes.excluded.values : undefined;
    panel.show(planes[name], colouring(name, planes, map), excluded);
  }
  return { element: panel.element, show };
}

function leftOut(planes) {
  const { input, excluded } = planes;
  const y =
    markedOn(planes) === "input" &&
    input.values.map((value, i) => (excluded.values[i] ? value : NaN));
  return (
    y &&
    y.some(Number.isFinite) && { x: input.positions, y, style: "excluded dots", label: "Left out" }
  );
}

/** The estimate with its interval, after what lies on its grid. `line` gives an array's x and y. */
export function estimateSeries(line, { interval, mean, other }) {
  const series = (name, style, label) => line(name) && { ...line(name), style, label };
  const lower = series("lower", "band", interval);
  return [
    lower && { ...lower, upper: line("upper").y },
    series("input", "second", "Measurement"),
    series("samples", "spread thin", "Plausible scene"),
    series("other", "spread", other),
    series("mean", "main", mean),
  ];
}

function curves(name, planes, labels) {
  const { positions: x, values: y, view } = planes[name];
  const line = (one) =>
    planes[one]?.view.grid === view.grid &&
    planes[one].positions && { x: planes[one].positions, y: planes[one].values };
  if (name === "mean") {
    return estimateSeries(line, labels).toSpliced(-1, 0, line("input") && leftOut(planes));
  }
  const style = SPREADS.includes(name) ? "spread" : SIGNED.includes(name) ? "second" : "main";
  return [name === "input" && leftOut(planes), { x, y, style }];
}

export function chartOf({ name, title, view }, lead, axis, labels) {
  let planes = null;
  const describe = (i) => {
    const value = Number.isNaN(planes[name].values[i]) ? "not measured" : valueAt(planes, name, i);
    return `${value} at ${number(planes[name].positions[i], 6)}`;
  };
  const remarks = [
    view.is_complex && "magnitude",
    view.stride > 1 && `one sample in ${view.stride}`,
  ];
  const plot = chart([title, ...remarks].filter(Boolean).join(", "), {
    height: view === lead ? 320 : 160,
    xLabel: (view === lead || name === "input") && (view.heading || "Sample"),
    axis,
    linear: SIGNED.includes(name),
    fromZero: SPREADS.includes(name),
    describe,
  });
  function show(newPlanes) {
    planes = newPlanes;
    plot.show(curves(name, planes, labels), channelOf(planes[name]));
  }
  return { element: plot.element, show };
}
