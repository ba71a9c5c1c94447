// The figures in a result's summary, in a user's words.

import { url } from "../api.js";
import { h } from "../dom.js";
import { number } from "../format.js";
import { valueInWords } from "../wording.js";

const FIGURES = {
  prior: ["Prior"],
  misfit: ["Misfit", "About 1 is right"],
  noise: ["Noise"],
  noise_std: ["Noise level", "In the data's units"],
  gamma: ["Smoothing strength γ"],
  center: ["Axis", "Detector cell, from 0"],
  tilt_deg: ["Tilt of the axis", "In degrees"],
  response_shift: ["Delay of the response", "In the unit of the times"],
  gain: ["Units per photon"],
  offset: ["Offset"],
  read_std: ["Read noise"],
  crop: ["Part of the truth"],
};
const ESTIMATORS = { map: "Most probable", posterior: "Posterior mean", analytic: "Quick look" };

function modelLink(label) {
  const [name, version] = label.split("@");
  return h("a", { href: url`#/models/${name}?version=${version}` }, label);
}

/** Each as [label, value, hint]. */
export function figuresOf({ summary }) {
  const figure = ([key, [label, hint]]) => {
    const value = summary[key];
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
