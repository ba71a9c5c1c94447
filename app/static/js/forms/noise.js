// What the user knows of the noise. Whatever is left empty is estimated.

import { labelled, number, select, side } from "./fields.js";

export function noiseFields(at = "noise") {
  const estimated = { placeholder: "Estimated" };
  const kind = select(`${at}.kind`, "Noise", [
    ["", "Find it from the data"],
    [
      "gaussian",
      "Gaussian, of a known level",
      number(`${at}.std`, "Standard deviation", {
        ...estimated,
        hint: "In the measurement's units.",
      }),
    ],
    [
      "poisson",
      "Photon counting (Poisson)",
      side(
        number(`${at}.gain`, "Units per photon", estimated),
        number(`${at}.offset`, "Offset", estimated),
        labelled(number, at, "read_std", estimated),
      ),
    ],
  ]);
  const searches = [
    ["", "Left out, if the noise is found from the data"],
    ["true", "Always left out"],
    ["false", "Kept"],
  ];
  const search = labelled(select, at, "outliers", searches, {
    parse: JSON.parse,
    hint: "Hot pixels, cosmic rays and dead lines.",
  });
  return [kind, search, labelled(number, at, "saturation", { optional: true })];
}

/** The service needs a kind beside any other field of the noise. */
export function withNoiseKind({ noise, ...others }) {
  return { ...others, noise: noise && { kind: "auto", ...noise } };
}
