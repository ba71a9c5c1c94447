// The curves of a training: one small chart for each term, each on its own scale.

import { h } from "../dom.js";
import { words } from "../format.js";
import { chart } from "./chart.js";

// A score is a logarithm or a likelihood, so it may be negative.
const TITLES = {
  validation: "Score on held-out items",
  label: "Score against the truths",
  physics: "Misfit to the measurements",
  prior: "Roughness of the estimates",
  equivariance: "Change under shifts and turns",
  spread: "Score of the uncertainty",
  weight_prior: "Size of the network's weights",
};

const DIRECTIONS = {
  validation: "Lower is better. This is the curve to watch.",
  physics: "Lower is better, until only the noise is left.",
  weight_prior: "Neither way is better. It often grows as the model learns.",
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
        charts[name].element.append(h("p.hint", DIRECTIONS[name] ?? "Lower is better."));
        element.append(charts[name].element);
      }
      const y = curves[name].map((value) => value ?? NaN);
      charts[name].show([y.length < 20 && { x, y, style: "main dots" }, { x, y, style: "main" }]);
    }
  }
  return { element, show };
}
