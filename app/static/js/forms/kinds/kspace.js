// Samples of k-space, on a grid or along a trajectory.

import { constant, labelled, numbers, segments, select } from "../fields.js";
import { fileField } from "../file.js";

export function kSpaceFields(at, sibling) {
  const onGrid = [
    fileField(`${at}.mask`, "Sampling mask", {
      sibling,
      optional: true,
      hint: "Without it, the samples that are not zero count as measured.",
    }),
    labelled(select, at, "origin", [
      ["", "Where the data show it"],
      ["center", "In the centre"],
      ["corner", "In the corner"],
    ]),
  ];
  const offGrid = [
    labelled(fileField, at, "trajectory", {
      sibling,
      hint: "Two or three coordinates for each sample, in cycles per pixel from −0.5 to 0.5.",
    }),
    numbers(`${at}.size`, "Size of the picture", {
      required: true,
      orOne: true,
      hint: "Such as 256.",
    }),
  ];
  const maps = fileField(`${at}.coils`, "Sensitivity maps", { sibling });
  return [
    select("", "Coils", [
      ["", "One coil"],
      ["auto", "Several: find their sensitivities", constant(`${at}.coils`, "auto")],
      ["maps", "Several: I have their maps", maps],
    ]),
    segments("The samples lie", [
      ["grid", "On a grid", onGrid],
      ["trajectory", "On spokes or spirals", offGrid],
    ]),
  ];
}
