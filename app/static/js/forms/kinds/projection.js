// Projections: a CT scan, or one view of something with an axis of symmetry.

import {
  checkbox,
  constant,
  evenlySpaced,
  labelled,
  more,
  number,
  segments,
  select,
  side,
} from "../fields.js";
import { fileField } from "../file.js";
import { anglesInWords } from "../suggestion.js";
import { givingWay, withStated } from "./stated.js";

const FAULTS = [
  ["", "Allowed for, if the noise is found from the data"],
  ["true", "Always allowed for"],
  ["false", "Ignored"],
];
const corrections = (sibling) => [
  ["", sibling ? "For a cone, and for raw counts" : "Only for a cone"],
  ["true", "Yes"],
  ["false", "No"],
];

function axisField(at, label, unstated, { findsIt } = {}) {
  const ways = [
    ["", unstated],
    ["auto", "Find it", constant(`${at}.center`, "auto")],
  ];
  return select("", label, [
    ...(findsIt ? ways.toReversed() : ways),
    ["cell", "At a known cell", number(`${at}.center`, "Cell, from 0", { required: true })],
  ]);
}

function anglesField(at, sibling) {
  const even = evenlySpaced(`${at}.angles_deg`, ["Number of angles", "First angle, °", "Step, °"]);
  const choice = segments("Angles", [
    ["even", "Evenly spaced", even],
    ["stated", "In the scan"],
    ["degrees", "File, degrees", labelled(fileField, at, "angles_deg", { sibling })],
    ["radians", "File, radians", labelled(fileField, at, "angles_rad", { sibling })],
  ]);
  return givingWay(choice, sibling, "stated", ({ scan }) => anglesInWords(scan));
}

function valuesField(at, sibling) {
  const fields = side(
    labelled(fileField, at, "flat", { sibling }),
    labelled(fileField, at, "dark", { sibling, optional: true }),
  );
  // A real scan is seldom centred. The field for this comes later, and overrides it.
  const checked = () => sibling && constant(`${at}.check_geometry`, true);
  const choice = select("", "Its values are", [
    ["", "As the scan states, or else line integrals"],
    ["raw", "Raw counts, and I have a flat field", fields, checked()],
    ["air", "Raw counts, with air beside the sample", constant(`${at}.flat`, "auto"), checked()],
    ["integrals", "Line integrals, for certain", constant(`${at}.flat`, false)],
  ]);
  const flats = ({ scan }) => (scan.flat || scan.image_key) && "flat fields";
  return givingWay(choice, sibling, "", flats);
}

export function tomographyFields(at, sibling) {
  const length = (name, options, isTaken) =>
    withStated(labelled(number, at, name, options), sibling, ({ scan }) => scan[`${name}_mm`], {
      unit: " mm",
      isTaken,
    });
  const cell = length("detector_spacing", { placeholder: "1", hint: "All lengths in one unit." });
  function distances(options) {
    // The file gives both or neither, and neither beside a cell that may be in another unit.
    const isTaken = () =>
      !cell.contradictsFile() && both.every((one) => !one.querySelector("input").value.trim());
    const both = ["source_to_axis", "source_to_detector"].map((name) =>
      length(name, options, isTaken),
    );
    return side(both);
  }
  const fan = sibling
    ? [constant(`${at}.beam`, "fan"), distances()]
    : distances({ required: true });
  const rows = side(
    labelled(number, at, "row_spacing", { placeholder: "As the cells" }),
    labelled(number, at, "center_row", { placeholder: "The middle" }),
    labelled(number, at, "tilt_deg", { placeholder: "Found with the axis" }),
  );
  return [
    anglesField(at, sibling),
    labelled(checkbox, at, "cells_first"),
    valuesField(at, sibling),
    select("", "Beam", [
      ["", "As the scan states, or else parallel"],
      ["fan", "Fan", fan],
      ["cone", "Cone", constant(`${at}.beam`, "cone"), distances(), rows],
    ]),
    side(axisField(at, "Rotation axis", sibling ? "Middle; found if raw" : "In the middle"), cell),
    // Sent unless the field for it says otherwise.
    constant(`${at}.pixel_size`, "auto"),
    side(
      labelled(number, at, "size", {
        placeholder: "As the detector",
        hint: "Fewer show the whole object, coarser.",
      }),
      labelled(number, at, "pixel_size", {
        placeholder: "To fit",
        hint: "With a width, it crops to the middle.",
      }),
    ),
    more(
      "More about the detector",
      side(
        labelled(select, at, "rotation_axis", [
          ["", "Vertical"],
          ["horizontal", "Horizontal"],
        ]),
        labelled(number, at, "bin", { placeholder: "1" }),
      ),
      labelled(select, at, "clean", FAULTS, { parse: JSON.parse }),
      labelled(select, at, "check_geometry", corrections(sibling), { parse: JSON.parse }),
    ),
  ];
}

/** A camera is seldom centred, and a pixel's error ruins the result near the axis. */
export const abelFields = (at, findsIt) =>
  axisField(at, "Its vertical axis of symmetry", "In the middle", { findsIt });
