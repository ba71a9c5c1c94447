// What the user knows of the noise. Whatever is left empty is estimated.

import { number, select, side } from "./fields.js";

export function noiseFields(at = "noise") {
  const estimated = { placeholder: "Estimated" };
  return select(`${at}.kind`, "Noise", [
    ["", "Estimate it from the data"],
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
        number(`${at}.read_std`, "Read noise", estimated),
      ),
    ],
  ]);
}
