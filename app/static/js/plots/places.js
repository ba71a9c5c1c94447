// Places in an array as people name them: in the file's unit, and channels by their names.

import { number } from "../format.js";

const SYMBOLS = { um: "µm", micron: "µm", microns: "µm", us: "µs" };

export const symbolOf = (unit) => (Object.hasOwn(SYMBOLS, unit) ? SYMBOLS[unit] : unit);

/** Null unless the file gives that axis a unit. */
export function spacingOf(view, axis) {
  const spacing = view.spacings[axis];
  return spacing?.unit ? { ...spacing, unit: symbolOf(spacing.unit) } : null;
}

export function positionOf(view, axis, index) {
  const spacing = spacingOf(view, axis);
  return spacing && `${number(spacing.start + index * spacing.step, 6)} ${spacing.unit}`;
}

export function lengthOf(view, axis, samples) {
  const spacing = spacingOf(view, axis);
  return spacing && `${number(samples * spacing.step, 4)} ${spacing.unit}`;
}

export const isChannel = ({ label }) => label === "Channel";

/** That of the channel which a plane is of. Empty if the array has no channels. */
export function channelOf({ view, at }) {
  const slider = view.sliders.findLast(isChannel);
  return slider ? sliceInWords(slider, at[slider.axis]) : "";
}

/** Such as "DAPI" or "depth 3". Slices count from 1. */
export const sliceInWords = ({ label, names }, index) =>
  names[index] || `${label.toLowerCase()} ${index + 1}`;

/** The service numbers a stack's slices in one run, and an instrument's channels as its parts. */
export function channelNamer(view, operator) {
  const stack = view.sliders.filter(({ link }) => link.startsWith("stack"));
  const names = stack.findLast((slider) => slider.names.some(Boolean))?.names;
  if (!names) return (text) => text;
  const total = stack.reduce((product, { axis }) => product * view.shape[axis], 1);
  function sliceAt(place) {
    let rest = place - 1;
    const words = stack.toReversed().map((slider) => {
      const index = rest % view.shape[slider.axis];
      rest = Math.floor(rest / view.shape[slider.axis]);
      return sliceInWords(slider, index);
    });
    return words.reverse().join(", ");
  }
  const slice = (found, place, of) => (Number(of) === total ? sliceAt(place) : found);
  function first(found, some, of, place) {
    const several = some === "1" ? "" : `${some} of ${of} slices, first in `;
    return Number(of) === total ? `In ${several}${sliceAt(place)}` : found;
  }
  const part = (found, place) => (operator?.kind === "channels" && names[place - 1]) || found;
  return (text) =>
    text
      .replace(/\b[Ss]lice (\d+) of (\d+)/g, slice)
      .replace(/^In (\d+) of (\d+) slices, first in (\d+)/, first)
      .replace(/\b[Pp]art (\d+) of the instrument/g, part);
}
