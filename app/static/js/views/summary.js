// The figures in a result's summary, in a user's words.

import { url } from "../api.js";
import { h } from "../dom.js";
import { number } from "../format.js";
import { valueInWords } from "../wording.js";

const FIGURES = {
  prior: ["Prior"],
  misfit: ["Misfit"],
  noise: ["Noise"],
  noise_std: ["Noise level", "In the data's units"],
  gamma: ["Smoothing strength γ"],
  center: ["Axis", "Detector cell, from 0"],
  response_shift: ["Delay of the response", "In the unit of the times"],
  gain: ["Units per photon"],
  offset: ["Offset"],
  read_std: ["Read noise"],
  crop: ["Part of the truth"],
};
const NEAR_ONE = 1.5;
const ESTIMATORS = { map: "Most probable", posterior: "Posterior mean", analytic: "Quick look" };

function modelLink(label) {
  const [name, version] = label.split("@");
  return h("a", { href: url`#/models/${name}?version=${version}` }, label);
}

/** Real instruments seldom reach 1, so it is the service's warning that tells a poor fit. */
function misfitHint({ summary, warnings }) {
  if (warnings.some(({ code }) => code === "poor_fit")) return "A poor fit: see the warning";
  return summary.misfit > NEAR_ONE ? "Above the ideal 1, but tolerable" : "Up to about 1 is ideal";
}

/** Each as [label, value, hint]. */
export function figuresOf(state) {
  const { summary } = state;
  const figure = ([key, [label, usualHint]]) => {
    const [value, hint] = [summary[key], key === "misfit" ? misfitHint(state) : usualHint];
    return [label, typeof value === "number" ? number(value, 4) : valueInWords(value), hint];
  };
  return [
    summary.model
      ? ["Model", modelLink(summary.model)]
      : summary.estimator && ["Calculation", ESTIMATORS[summary.estimator], "With no training"],
    ...Object.entries(FIGURES)
      .filter(([key]) => key in summary)
      .map(figure),
  ].filter(Boolean);
}
