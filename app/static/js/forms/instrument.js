// Describing an instrument, with only the fields that its kind needs.

import {
  checkbox,
  constant,
  more,
  named,
  number,
  segments,
  select,
  side,
  text,
  toNumber,
} from "./fields.js";
import { fileField } from "./file.js";
import { part, valueOf } from "./form.js";

const MOST_ANGLES = 100_000;

function convolution(sibling) {
  return [
    fileField("operator.psf", "Point spread function", {
      sibling,
      hint: "What the instrument makes of a single point: a bead, or an impulse response.",
    }),
    more(
      "More about the blur",
      side(
        select("operator.center", "Its origin", [
          ["", "The middle"],
          ["peak", "The brightest sample"],
          ["centroid", "The centre of mass"],
        ]),
        select("operator.boundary", "Beyond the frame", [
          ["", "The scene goes on"],
          ["zero", "There is nothing"],
          ["periodic", "It wraps around"],
        ]),
      ),
      side(
        number("operator.background", "Background to subtract", { placeholder: "0" }),
        number("operator.downsample", "Enlarge the result by", { placeholder: "1" }),
      ),
      checkbox("operator.normalize", "Scale it to sum to 1", { checked: true }),
    ),
  ];
}

function evenAngles() {
  const parse = (written) => {
    const n = toNumber(written);
    if (Number.isInteger(n) && n >= 1 && n <= MOST_ANGLES) return n;
    throw new Error(`Give a whole number from 1 to ${MOST_ANGLES}.`);
  };
  const fields = [
    number("", "Number of angles", { required: true, parse }),
    number("", "First angle, °", { required: true, value: "0" }),
    number("", "Step, °", { required: true, value: "1" }),
  ];
  const read = () => {
    const [length, first, step] = fields.map(valueOf);
    return Array.from({ length }, (_, index) => Number((first + index * step).toPrecision(12)));
  };
  return part("operator.angles_deg", read, side(fields));
}

function tomography(sibling) {
  const optional = { sibling, optional: true };
  return [
    segments("Angles", [
      ["even", "Evenly spaced", evenAngles()],
      [
        "degrees",
        "File, in degrees",
        fileField("operator.angles_deg", "Angles in degrees", { sibling }),
      ],
      [
        "radians",
        "File, in radians",
        fileField("operator.angles_rad", "Angles in radians", { sibling }),
      ],
    ]),
    side(
      select("", "Beam", [
        ["", "Parallel"],
        [
          "fan",
          "Fan",
          number("operator.source_to_axis", "Source to axis", { required: true }),
          number("operator.source_to_detector", "Source to detector", { required: true }),
        ],
      ]),
      select("", "Rotation axis", [
        ["", "In the middle"],
        ["auto", "Find it", constant("operator.center", "auto")],
        ["cell", "At a known cell", number("operator.center", "Cell, from 0", { required: true })],
      ]),
    ),
    side(
      number("operator.detector_spacing", "Detector spacing", {
        placeholder: "1",
        hint: "All lengths in one unit.",
      }),
      number("operator.pixel_size", "Result's pixel size", { placeholder: "1" }),
      number("operator.size", "Result's width, pixels", { placeholder: "As the detector" }),
    ),
    more(
      "Flat and dark fields, for raw counts",
      side(
        fileField("operator.flat", "Flat field", optional),
        fileField("operator.dark", "Dark field", optional),
      ),
    ),
  ];
}

function fourier(sibling) {
  return [
    select("", "Coils", [
      ["", "One coil"],
      ["auto", "Several: find their sensitivities", constant("operator.coils", "auto")],
      [
        "maps",
        "Several: I have their maps",
        fileField("operator.coils", "Sensitivity maps", { sibling }),
      ],
    ]),
    fileField("operator.mask", "Sampling mask", {
      sibling,
      optional: true,
      hint: "Without it, the samples that are not zero count as measured.",
    }),
  ];
}

function matrix(sibling) {
  const parse = (written) => written.split(/[\s,x×]+/).map(toNumber);
  return [
    fileField("operator.matrix", "Matrix", { sibling, hint: "One row for each measured sample." }),
    text("operator.shape", "Shape of the unknown", {
      optional: true,
      placeholder: "64 x 64",
      parse,
    }),
  ];
}

/** `sibling` is the measurement's field, whose file may hold the instrument's arrays too. */
export function describedInstrument(sibling) {
  const mask = fileField("operator.mask", "Mask", {
    sibling,
    hint: "Not zero where a sample was measured.",
  });
  const dimensions = [
    ["", "A picture or a signal"],
    ["1", "Many signals"],
    ["3", "A volume"],
  ];
  return select("operator.kind", "What it does", [
    ["convolution", "Blurs: a microscope, camera or spectrometer", convolution(sibling)],
    ["tomography", "Projects: CT and other tomography", tomography(sibling)],
    ["fourier", "Samples k-space: MRI", fourier(sibling)],
    ["mask", "Misses some samples", mask],
    [
      "identity",
      "Only adds noise",
      select("operator.dimensions", "It records", dimensions, { parse: Number }),
    ],
    ["matrix", "Anything linear, given as a matrix", matrix(sibling)],
  ]);
}

export function savedInstrument() {
  const element = named("operator", "Saved instrument", "None is saved yet. Describe one first.");
  const list = (operators) =>
    element.offer(operators.map(({ name, operator }) => [name, `${name} (${operator.kind})`]));
  return Object.assign(element, { list });
}
