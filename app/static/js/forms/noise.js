// What the user knows of the noise. Whatever is left empty is estimated.

import { number, select, side } from "./fields.js";

export function noiseFields() {
  const estimated = { placeholder: "Estimated" };
  return select("noise.kind", "Noise", [
    ["", "Estimate it from the data"],
    [
      "gaussian",
      "Gaussian, of a known level",
      number("noise.std", "Standard deviation", {
        ...estimated,
        hint: "In the measurement's units.",
      }),
    ],
    [
      "poisson",
      "Photon counting (Poisson)",
      side(
        number("noise.gain", "Units per photon", estimated),
        number("noise.offset", "Offset", estimated),
        number("noise.read_std", "Read noise", estimated),
      ),
    ],
  ]);
}
