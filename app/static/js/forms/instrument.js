// Describing an instrument, with only the fields that its kind needs.

import {
  checkbox,
  constant,
  more,
  named,
  number,
  repeated,
  segments,
  select,
  side,
  text,
  toNumber,
} from "./fields.js";
import { fileField } from "./file.js";
import { part, valueOf } from "./form.js";

const MOST_ANGLES = 100_000;

function convolution(at, sibling) {
  return [
    fileField(`${at}.psf`, "Point spread function", {
      sibling,
      hint: "What the instrument makes of a single point: a bead, or an impulse response.",
    }),
    more(
      "More about the blur",
      side(
        select(`${at}.center`, "Its origin", [
          ["", "The middle"],
          ["peak", "The brightest sample"],
          ["centroid", "The centre of mass"],
        ]),
        select(`${at}.boundary`, "Beyond the frame", [
          ["", "The scene goes on"],
          ["zero", "There is nothing"],
          ["periodic", "It wraps around"],
        ]),
      ),
      side(
        number(`${at}.background`, "Background to subtract", { placeholder: "automatic" }),
        number(`${at}.downsample`, "Enlarge the result by", { placeholder: "1" }),
      ),
      checkbox(`${at}.normalize`, "Scale it to sum to 1", { checked: true }),
    ),
  ];
}

function evenAngles(at) {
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
  return part(`${at}.angles_deg`, read, side(fields));
}

function tomography(at, sibling) {
  const optional = { sibling, optional: true };
  return [
    segments("Angles", [
      ["even", "Evenly spaced", evenAngles(at)],
      [
        "degrees",
        "File, in degrees",
        fileField(`${at}.angles_deg`, "Angles in degrees", { sibling }),
      ],
      [
        "radians",
        "File, in radians",
        fileField(`${at}.angles_rad`, "Angles in radians", { sibling }),
      ],
    ]),
    side(
      select("", "Beam", [
        ["", "Parallel"],
        [
          "fan",
          "Fan",
          number(`${at}.source_to_axis`, "Source to axis", { required: true }),
          number(`${at}.source_to_detector`, "Source to detector", { required: true }),
        ],
      ]),
      select("", "Rotation axis", [
        ["", "In the middle"],
        ["auto", "Find it", constant(`${at}.center`, "auto")],
        ["cell", "At a known cell", number(`${at}.center`, "Cell, from 0", { required: true })],
      ]),
    ),
    side(
      number(`${at}.detector_spacing`, "Detector spacing", {
        placeholder: "1",
        hint: "All lengths in one unit.",
      }),
      number(`${at}.pixel_size`, "Result's pixel size", { placeholder: "1" }),
      number(`${at}.size`, "Result's width, pixels", { placeholder: "As the detector" }),
    ),
    more(
      "Flat and dark fields, for raw counts",
      side(
        fileField(`${at}.flat`, "Flat field", optional),
        fileField(`${at}.dark`, "Dark field", optional),
      ),
    ),
  ];
}

function fourier(at, sibling) {
  return [
    select("", "Coils", [
      ["", "One coil"],
      ["auto", "Several: find their sensitivities", constant(`${at}.coils`, "auto")],
      [
        "maps",
        "Several: I have their maps",
        fileField(`${at}.coils`, "Sensitivity maps", { sibling }),
      ],
    ]),
    fileField(`${at}.mask`, "Sampling mask", {
      sibling,
      optional: true,
      hint: "Without it, the samples that are not zero count as measured.",
    }),
    select(`${at}.origin`, "Zero frequency lies", [
      ["", "Where the data show it"],
      ["center", "In the centre"],
      ["corner", "In the corner"],
    ]),
  ];
}

function matrix(at, sibling) {
  const parse = (written) => written.split(/[\s,x×]+/).map(toNumber);
  return [
    fileField(`${at}.matrix`, "Matrix", { sibling, hint: "One row for each measured sample." }),
    text(`${at}.shape`, "Shape of the unknown", {
      optional: true,
      placeholder: "64 x 64",
      parse,
    }),
  ];
}

/** `sibling` is the measurement's field, whose file may hold the instrument's arrays too. */
export function describedInstrument(sibling, at = "operator", inside = []) {
  const mask = fileField(`${at}.mask`, "Mask", {
    sibling,
    hint: "Not zero where a sample was measured.",
  });
  const dimensions = [
    ["", "A picture or a signal"],
    ["1", "Many signals"],
    ["3", "A volume"],
  ];
  const composed = [
    ["chain", "Several things, one after another", "step"],
    ["channels", "Something else in each channel or colour", "channel"],
  ]
    .filter(([kind]) => !inside.includes(kind))
    .map(([kind, label, noun]) => {
      const fieldsOf = (path) => describedInstrument(sibling, path, [...inside, kind]);
      return [kind, label, repeated(`${at}.operators`, noun, fieldsOf, { least: 2 })];
    });
  const element = select(`${at}.kind`, "What it does", [
    ["convolution", "Blurs: a microscope, camera or spectrometer", convolution(at, sibling)],
    ["tomography", "Projects: CT and other tomography", tomography(at, sibling)],
    ["fourier", "Samples k-space: MRI", fourier(at, sibling)],
    ["mask", "Misses some samples", mask],
    [
      "identity",
      "Only adds noise",
      select(`${at}.dimensions`, "It records", dimensions, { parse: Number }),
    ],
    ["matrix", "Anything linear, given as a matrix", matrix(at, sibling)],
    ...composed,
  ]);
  const control = element.querySelector("select");
  control.addEventListener("change", () => composed.find(([k]) => k === control.value)?.[2].fill());
  return element;
}

export function savedInstrument() {
  const element = named("operator", "Saved instrument", "None is saved yet. Describe one first.");
  const list = (operators) =>
    element.offer(operators.map(({ name, operator }) => [name, `${name} (${operator.kind})`]));
  return Object.assign(element, { list });
}
