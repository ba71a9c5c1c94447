// A blur: its point spread function, from a file, from the optics, from beads or from nothing.

import {
  checkbox,
  constant,
  inUnitsOf,
  labelled,
  more,
  number,
  numbers,
  percentage,
  segments,
  select,
  side,
  text,
  toNumber,
} from "../fields.js";
import { fileField } from "../file.js";
import { withStated } from "./stated.js";

export function offsetField(at) {
  return labelled(number, at, "background", {
    ...inUnitsOf(
      1,
      (level) => level >= 0,
      "An offset cannot be negative. Give 0 to take nothing off.",
    ),
    placeholder: "Found automatically",
    hint: "The dark level in that file. It does not touch the measurement.",
  });
}

function measured(at, sibling) {
  const fromFile = { placeholder: "As its file states", orOne: true };
  return [
    labelled(fileField, at, "psf", {
      sibling,
      hint: "What the instrument makes of a single point: a bead, or an impulse response.",
    }),
    more(
      "More about the point spread function",
      side(
        select(`${at}.center`, "Its origin", [
          ["", "The middle"],
          ["peak", "The brightest sample"],
          ["centroid", "The centre of mass"],
        ]),
        offsetField(at),
      ),
      side(
        labelled(numbers, at, "psf_spacing", fromFile),
        labelled(numbers, at, "spacing", fromFile),
      ),
      labelled(text, at, "psf_positions", {
        parse: (written) => written.split(";").map((list) => list.trim().split(/,?\s+/).map(toNumber)),
        format: (lists) => lists.map((list) => list.join(", ")).join("; "),
        accepts: Array.isArray,
        placeholder: "One PSF for all",
        hint: "For a grid of PSFs: the rows, then the columns. Such as 0, 256, 511; 0, 511.",
      }),
      labelled(checkbox, at, "normalize", { checked: true }),
    ),
  ];
}

function optics(at, sibling) {
  const stated = (name, placeholder) =>
    withStated(labelled(number, at, name, { placeholder }), sibling, ({ channels }) => [
      ...new Set(channels.map((channel) => channel[name])),
    ]);
  const voxel = labelled(numbers, at, "voxel_um", {
    hint: "Such as 0.3 x 0.1 x 0.1, depth first.",
  });
  const steps = ({ axes, spacing, shape }) =>
    spacing.filter((_, i) => "ZYX".includes(axes[i]) && shape[i] > 1);
  return [
    constant(at, {}),
    side(
      labelled(select, at, "microscope", [
        ["", "As the file states"],
        ["widefield", "Widefield"],
        ["confocal", "Confocal"],
        ["multiphoton", "Multiphoton"],
      ]),
      stated("na"),
      stated("emission_nm"),
    ),
    side(withStated(voxel, sibling, steps), stated("immersion_index", "As usual for the aperture")),
    more(
      "More about the optics",
      side(
        stated("sample_index", "As the immersion's"),
        stated("excitation_nm"),
        stated("pinhole_au", "1"),
      ),
    ),
  ];
}

export function blurFields(at, sibling) {
  const beads = labelled(fileField, at, "beads", {
    hint: "One or more, as recorded. They are found, aligned and averaged.",
  });
  const size = labelled(numbers, at, "psf_size", {
    orOne: true,
    placeholder: "31 in a picture",
    hint: "The blur is found from the measurement. Three numbers make it one in depth too.",
  });
  return [
    segments("The blur is known from", [
      ["psf", "A PSF file", measured(at, sibling)],
      ["optics", "The optics", optics(`${at}.optics`, sibling)],
      ["beads", "Beads", beads, labelled(checkbox, at, "varies")],
      ["auto", "Nothing: find it", constant(`${at}.psf`, "auto"), size],
    ]),
    more(
      "More about the blur",
      side(
        labelled(select, at, "boundary", [
          ["", "The scene goes on"],
          ["zero", "There is nothing"],
          ["periodic", "It wraps around"],
        ]),
        labelled(percentage, at, "psf_width_error", {
          placeholder: "Tested on the data",
          hint: "How far off the blur's width may be. It widens the error bars.",
        }),
      ),
      labelled(number, at, "downsample", {
        placeholder: "1",
        hint:
          "A PSF file is taken to have the enlarged result's finer pixels, unless sample sizes are " +
          "stated. If it has the measurement's, give 1 for both sample sizes.",
      }),
    ),
  ];
}
