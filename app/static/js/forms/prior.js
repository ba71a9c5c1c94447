// What is assumed of the scene where no model is used, and how the result is calculated.

import { h } from "../dom.js";
import { checkbox, labelled, number, select, side } from "./fields.js";
import { part, setValue, valueOf } from "./form.js";

function boundsFields() {
  const ends = [
    number("", "Least possible value", { optional: true }),
    number("", "Greatest possible value", { optional: true }),
  ];
  const read = () => {
    const bounds = ends.map((end) => valueOf(end) ?? null);
    return bounds.some((bound) => bound !== null) ? bounds : undefined;
  };
  const write = (bounds) => ends.forEach((end, i) => setValue(end, bounds?.[i] ?? undefined));
  return part("prior.bounds", { read, write, accepts: Array.isArray }, side(ends));
}

export function priorFields() {
  const strength = () => labelled(number, "prior", "gamma", { placeholder: "Estimated" });
  const power = number("prior.beta", "Power β", {
    placeholder: "Estimated",
    hint: "From 1, for sharp edges, to 2, for smooth.",
  });
  return h(
    "div.stack",
    select("prior.kind", "The scene is mostly", [
      ["", "Whatever suits the data best"],
      ["learned", "Like other pictures (the network that ships)"],
      ["smooth", "A smooth curve or a small, smooth picture"],
      ["tv", "Patches with sharp edges (total variation)", strength()],
      ["tikhonov", "Smooth, at any size (Tikhonov)", strength()],
      ["lp", "Between sharp and smooth", side(power, strength())],
    ]),
    labelled(checkbox, "prior", "nonnegative"),
    boundsFields(),
    labelled(select, "", "estimator", [
      ["", "The usual"],
      ["posterior", "Full posterior (slow)"],
      ["analytic", "Quick look, no uncertainty"],
    ]),
  );
}
