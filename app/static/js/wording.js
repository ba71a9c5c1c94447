// The service speaks of a request's fields. These are the form's words for them.

import { number, sentence, words } from "./format.js";

// The form takes these labels from here, so that a message names a field as the user sees it.
export const LABELS = {
  angles_deg: "Angles in degrees",
  angles_rad: "Angles in radians",
  axes: "Axes",
  background: "Offset to take off the response",
  baseline: "Background in the measurement",
  beads: "Picture of beads",
  boundary: "Beyond the frame",
  budget_seconds: "Time budget, minutes",
  center_row: "Row level with the source, from 0",
  check_geometry: "Correct the turn's direction and the axis",
  clean: "Stripes, zingers and drift",
  dark: "Dark field",
  detector_spacing: "Detector spacing",
  downsample: "Enlarge the result by",
  emission_nm: "Emission, nm",
  estimator: "Calculation",
  excitation_nm: "Excitation, nm",
  flat: "Flat field",
  gamma: "Smoothing strength γ",
  image_key: "Kind of each frame",
  immersion_index: "Immersion's index",
  na: "Numerical aperture",
  nonnegative: "It cannot be negative",
  normalize: "Scale it to sum to 1",
  outliers: "Bad samples",
  pinhole_au: "Pinhole, Airy units",
  pixel_size: "Result's pixel size",
  pretrained: "Start a new model from the network that ships",
  psf: "Point spread function",
  psf_spacing: "Sample size of the PSF",
  psf_width_error: "Doubt in the blur's width, %",
  read_std: "Read noise",
  response: "Instrument response",
  rotation_axis: "In a frame, the axis is",
  row_spacing: "Row spacing",
  sample_index: "Sample's index",
  saturation: "Saturates at",
  shift: "Delay of the response",
  source_to_axis: "Source to axis",
  source_to_detector: "Source to detector",
  spacing: "Sample size of the measurement",
  trajectory: "Trajectory",
  voxel_um: "Voxel size, µm",
  warm_start: "Start from the model's earlier weights",
};
const VALUES = {
  abel: "Abel projection",
  convolution: "Blur",
  fourier: "MRI",
  identity: "Noise alone",
  lp: "Between sharp and smooth",
  mask: "Missing samples",
  poisson: "Photon counting",
  tomography: "CT",
  tv: "Total variation",
};
// What the service tells a user to set, and how that is done on the form.
const SETTINGS = {
  '"baseline": "constant"': `set “${LABELS.baseline}” to “An unknown level”`,
  '"baseline": "none"': `set “${LABELS.baseline}” to “It is part of the scene”`,
  '"baseline": "smooth"': `set “${LABELS.baseline}” to “An unknown, smooth one”`,
  '"center": "auto"': "set “Rotation axis” to “Find it”",
  '"center": "peak"': "set “Its origin” to “The brightest sample”",
  '"check_geometry": false': `set “${LABELS.check_geometry}” to “No”`,
  '"clean": false': `set “${LABELS.clean}” to “Ignored”`,
  '"flat": false': "set “Its values are” to “Line integrals”",
  '"normalize": false': `untick “${LABELS.normalize}”`,
  '"outliers": false': `set “${LABELS.outliers}” to “Kept”`,
  '"outliers": true': `set “${LABELS.outliers}” to “Always left out”`,
  '"shift": 0': `set “${LABELS.shift}” to 0`,
};
const SETTING = /(?:([Ss]et|[Gg]ive) (?:the operator |`\w+` the field )?)?("\w+": [\w"]+)/g;
const GROUPS = { operator: "Instrument", operators: "part", also: "Further measurement" };
const MOST_LISTED = 4;

export const valueInWords = (value) =>
  Object.hasOwn(VALUES, value) ? VALUES[value] : words(value);

/** A name in quotes or backticks is a field's. So is one with an underscore, outside a file's name. */
const FIELD_NAME = /"(\w+)"|`(\w+)`|(?<![\w'./@-])([a-z]+(?:_[a-z]+)+)(?![\w'/@-]|\.\w)/g;

export function inFormWords(message) {
  const labelled = (found, ...names) => {
    const name = names.find(Boolean);
    return Object.hasOwn(LABELS, name) ? `“${LABELS[name]}”` : found;
  };
  const set = (found, verb, setting) => {
    const step = SETTINGS[setting];
    return step ? (/^[SG]/.test(verb) ? sentence(step) : step) : found;
  };
  const item = (_, side, index) => `${side} ${Number(index) + 1}`;
  return sentence(
    message
      .replace(/^(?:dataset|operator): /, "")
      .replace(/(?:dataset\.)?(measurement|truth)s\[(\d+)\]/g, item)
      .replace(SETTING, set)
      .replace(/`center`/g, "“Rotation axis”")
      .replace(/`std`/g, "the uncertainty")
      .replace(/\b([Tt]he) operator\b/g, "$1 instrument")
      .replace(/(?<=psf_spacing and |beside )spacing/, "`spacing`")
      .replace(FIELD_NAME, labelled),
  );
}

function settingInWords(value, files) {
  if (value === null) return "the default";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return number(value, 6);
  if (typeof value === "string") return valueInWords(value);
  if (!Array.isArray(value)) {
    return [files?.get(value.file) ?? "a file", value.select].filter(Boolean).join(": ");
  }
  const listed = value.flat(Infinity);
  const shown = (one) => number(one ?? NaN, 6);
  if (listed.length <= MOST_LISTED) return listed.map(shown).join(", ");
  return `${listed.length} numbers, from ${shown(listed[0])} to ${shown(listed.at(-1))}`;
}

/** A request, or a part of one, as a list of [label, text]. `files` has their names by id. */
export function settingsOf(request, files, within = []) {
  const isFile = (value) => "file" in value || "select" in value;
  const isGroup = (value) =>
    value instanceof Object &&
    (Array.isArray(value) ? value[0]?.constructor === Object : !isFile(value));
  return Object.entries(request).flatMap(([name, value]) => {
    const label =
      LABELS[name] ?? GROUPS[name] ?? (Array.isArray(request) ? +name + 1 : words(name));
    const path = name === "kind" ? within : [...within, label];
    if (isGroup(value)) return settingsOf(value, files, path);
    return [[path.join(" › "), settingInWords(value, files)]];
  });
}
