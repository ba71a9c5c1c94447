// The curves of a training: one small chart for each term, each on its own scale.

import { h } from "../dom.js";
import { words } from "../format.js";
import { chart } from "./chart.js";

const TITLES = {
  validation: "Score on held-out items",
  label: "Distance from the truths",
  physics: "Misfit to the measurements",
  prior: "Prior on the scene",
  equivariance: "Consistency under shifts and turns",
  spread: "Fit of the uncertainty",
  weight_prior: "Prior on the weights",
};

export function trainingCurves() {
  const element = h("div.tiles");
  const charts = {};
  function show(curves = {}) {
    for (const name of new Set([...Object.keys(TITLES), ...Object.keys(curves)])) {
      const x = curves[name === "validation" ? "validation_step" : "step"];
      if (name.endsWith("step") || !x || !curves[name]?.length) continue;
      if (!charts[name]) {
        const options = { height: 170, xLabel: "Step", counted: true };
        charts[name] = chart(TITLES[name] ?? words(name), options);
        element.append(charts[name].element);
      }
      const y = curves[name].map((value) => value ?? NaN);
      charts[name].show([y.length < 20 && { x, y, style: "main dots" }, { x, y, style: "main" }]);
    }
  }
  return { element, show };
}
