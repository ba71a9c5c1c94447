// The service speaks of a request's fields. These are the form's words for them.

import { number, plusMinus, sentence, words } from "./format.js";

// The form takes these labels from here, so that a message names a field as the user sees it.
export const LABELS = {
  across: "Neighbouring slices are",
  angles_deg: "Angles in degrees",
  angles_rad: "Angles in radians",
  axes: "Axes",
  background: "Offset to take off the response",
  baseline: "Background in the measurement",
  beads: "Picture of beads",
  boundary: "Beyond the frame",
  budget_seconds: "Time budget, minutes",
  bin: "Average its pixels by",
  calibrate: "Calibrate the instrument",
  cells_first: "Turn the sinogram: it has a column for each angle",
  center_row: "Row level with the source, from 0",
  check_geometry: "Correct the turn's direction and the axis",
  clean: "Stripes, zingers and drift",
  coils: "Coils",
  dark: "Dark field",
  detector_spacing: "Detector spacing",
  dimensions: "It records",
  downsample: "Enlarge the result by",
  emission_nm: "Emission, nm",
  estimator: "Calculation",
  excitation_nm: "Excitation, nm",
  flat: "Flat field",
  form: "The curve is",
  gamma: "Smoothing strength γ",
  image_key: "Kind of each frame",
  immersion_index: "Immersion's index",
  level: "Interval, %",
  lifetimes: "Lifetimes to try",
  microscope: "Microscope",
  na: "Numerical aperture",
  nonnegative: "It cannot be negative",
  normalize: "Scale it to sum to 1",
  origin: "Zero frequency lies",
  outliers: "Bad samples",
  pinhole_au: "Pinhole, Airy units",
  pixel_size: "Result's pixel size",
  pretrained: "Start a new model from the network that ships",
  psf: "Point spread function",
  psf_positions: "Where its PSFs hold, in pixels",
  psf_size: "Largest size of the blur, in pixels",
  psf_spacing: "Sample size of the PSF",
  psf_width_error: "Doubt in the blur's width, %",
  read_std: "Read noise",
  response: "Instrument response",
  rotation_axis: "In a frame, the axis is",
  row_spacing: "Row spacing",
  sample_index: "Sample's index",
  samples: "Plausible scenes to draw",
  saturation: "Saturates at",
  shape: "Shape of the unknown",
  shift: "Delay of the response",
  size: "Result's width, pixels",
  source_to_axis: "Source to axis",
  source_to_detector: "Source to detector",
  spacing: "Sample size of the measurement",
  tilt_deg: "Tilt of the axis, °",
  times: "Times",
  trajectory: "Trajectory",
  varies: "The blur changes over the field",
  voxel_um: "Voxel size, µm",
  warm_start: "Start from the model's earlier weights",
};
// A field shows the request's number times this.
const SCALES = { budget_seconds: 1 / 60, level: 100, psf_width_error: 100 };
const VALUES = {
  analytic: "Quick look",
  auto: "Found from the data",
  map: "Most probable",
  posterior: "Full posterior",
  abel: "Abel projection",
  chain: "Several steps",
  channels: "Channel by channel",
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
  '"background": 0': `set “${LABELS.background}” to 0`,
  '"baseline": "constant"': `set “${LABELS.baseline}” to “An unknown level”`,
  '"baseline": "none"': `set “${LABELS.baseline}” to “It is part of the scene”`,
  '"baseline": "smooth"': `set “${LABELS.baseline}” to “An unknown, smooth one”`,
  '"beam": "cone"': "“Beam” set to “Cone”",
  '"boundary": "zero"': `set “${LABELS.boundary}” to “There is nothing”`,
  '"calibrate": false': `set “${LABELS.calibrate}” to “No”`,
  '"calibrate": true': `set “${LABELS.calibrate}” to “Yes”`,
  '"center": "auto"': "set “Rotation axis” to “Find it”",
  '"center": "peak"': "set “Its origin” to “The brightest sample”",
  '"check_geometry": false': `set “${LABELS.check_geometry}” to “No”`,
  '"check_geometry": true': `set “${LABELS.check_geometry}” to “Yes”`,
  '"clean": false': `set “${LABELS.clean}” to “Ignored”`,
  '"flat": false': "set “Its values are” to “Line integrals”",
  '"normalize": false': `untick “${LABELS.normalize}”`,
  '"outliers": false': `set “${LABELS.outliers}” to “Kept”`,
  '"outliers": true': `set “${LABELS.outliers}” to “Always left out”`,
  '"shift": 0': `set “${LABELS.shift}” to 0`,
};
const SETTING = /(?:([Ss]et|[Gg]ive|[Uu]se) (?:the operator |`\w+` the field )?)?("\w+": [\w"]+)/g;
// Three fields have this name, and the message tells which is meant.
const CENTERS = [
  [/PSF's `center`/, "“Its origin”"],
  [/axis is vertical/, "“Its vertical axis of symmetry”"],
  [/./, "“Rotation axis”"],
];
// The place in the request that a message, or a sentence of it, starts with. Not "noise.tif".
const PLACE =
  /(?<=^|[.:] )(?:(?:training|path|query)\.)?((?:operator|also\[\d+\])[\w.[\]]*|(?:noise|prior)\.(?:std|gain|offset|\w{5,})|dataset|request|name|level|budget_seconds): /g;
const ONLY_FOR_INVERTING =
  "a calibrated instrument serves only for the first measurement of an inversion. Choose one " +
  "that is not calibrated.";
// What the service says to a program, and what a person can do in its place.
const FOR_A_PERSON = [
  [/Add to it with POST \S+,/, "Add to it under Datasets,"],
  [/Make it with POST \/v1\/datasets\./, "Make it under Datasets."],
  [/there is no file '\w+'\. Upload it with POST.*?gets\./, "the file is gone. Upload it again."],
  [/The file '\w+' is in use/, "It is in use"],
  [/the batch '\w+' of the dataset/g, "the dataset"],
  [/(?<=in use by.*)the job '\w+(\w{6})'/g, "job $1"],
  [/Send what GET \S+ gave\./, "Give a file that “Export” made."],
  [/Remove it with DELETE \S+\./, "Remove that batch under Datasets."],
  [/(?<=^|\. )(?:(?!\. ).)*\b(?:GET|POST|PUT|DELETE) \/\S*(?:(?!\. ).)*(?:\. |$)/g, ""],
  [/ (?:See|Check its spelling against) \/docs\.?/g, ""],
  [/give exactly one of angles_deg and angles_rad\. (?=The)/, "give the angles. "],
  [/Transpose it, or set "cells_first": true/, `Tick “${LABELS.cells_first}”`],
  [/"select" takes another column.*?from 0\./, "The list under the file offers the others."],
  [/unless "select" gives .*?from 0\./, "unless you choose another under the file."],
  [/"select": "1" gives/, "the list under the file offers"],
  [/ with "select"/, ""],
  [/ "select": "unaligned" takes.*?\./, ""],
  [/(?<=\. )"select"/g, "Choose"],
  [/"select"/g, "choose"],
  [/Use "statistic": "sum"/, "Take their sum"],
  [/Add "outliers": true to `noise`, or leave it out/, 'Set "outliers": true'],
  [/give `noise` the kind .*?\./, "choose a kind under “Noise”."],
  [/set "origin" to "corner" or "center"/, `set “${LABELS.origin}”`],
  [/, or set it to "auto"/, ", or set it to “Find it”"],
  [/Give `flat` \("auto" to .*?\),/, "Say under “Its values are” that they are raw counts,"],
  [/(?<=^|: )"auto"(?= needs)/, "finding them"],
  [/(?<=PSF's )"center"/, "`center`"],
  [/ or a `reference`/, ""],
  [/any `std`/, "any uncertainty"],
  [/first at \[(\d+), (\d+)\]/, "first at x $2, y $1"],
  [/ for want of `unit`/, ", as their unit may differ"],
  [/The request's values were used/, "The values that you gave were used"],
  [/\bnoise\.std(?!:)/g, "the noise's standard deviation"],
  [/\.calibration: only the `operator` of an inversion.*/, `: ${ONLY_FOR_INVERTING}`],
  [/^from_job: /, ""],
  [/The result `unfamiliar`/, "The panel “Unfamiliar”"],
];
const GROUPS = { operator: "Instrument", operators: "part", also: "Further measurement" };
const MOST_LISTED = 4;

export const valueInWords = (value) =>
  Object.hasOwn(VALUES, value) ? VALUES[value] : words(value);

/** A name in quotes or backticks is a field's. So is one with an underscore, outside a file's name. */
const FIELD_NAME = /"(\w+)"|`(\w+)`|(?<![\w'./@-])([a-z]+(?:_[a-z]+)+)(?![\w'/@-]|\.\w)/g;

/** Which measurement, which step or channel, and which of its fields. */
function placeInWords(_, path) {
  const further = path.match(/^also\[(\d+)\]/);
  const parts = [...path.matchAll(/operators\[(\d+)\]/g)].map(([, index]) => Number(index) + 1);
  const field = path.match(/(?:^|\.)(?!(?:operator|optics|dataset|request)$)(\w+)$/)?.[1];
  const places = [
    further && `measurement ${Number(further[1]) + 2}`,
    parts.length > 0 && `part ${parts.join(".")} of the instrument`,
    field && `“${LABELS[field] ?? (field === "std" ? "Standard deviation" : words(field))}”`,
  ].filter(Boolean);
  return places.length ? `${sentence(places.join(", "))}: ` : "";
}

/** The limits in the refusal of a field, in the unit that the form has for it. */
export function inFormUnits(path, cause) {
  const name = path.split(".").at(-1);
  if (!Object.hasOwn(SCALES, name)) return cause;
  const limit = /(?<=(?:than|equal to) )\d+(?:\.\d+)?(?:e[+-]?\d+)?/g;
  const unit = name === "budget_seconds" ? " minutes" : "%";
  return cause.replace(limit, (value) => number(value * SCALES[name], 6) + unit);
}

/** The service counts a request's `regions`, and a person knows them by name. */
export function inFormWords(given, regions) {
  const message = FOR_A_PERSON.reduce((text, pair) => text.replace(...pair), given)
    .replace(/\b(budget_seconds|level|psf_width_error): .*?(?=\. |$)/g, (found, name) =>
      inFormUnits(name, found),
    )
    .trim();
  const labelled = (found, ...names) => {
    const name = names.find(Boolean);
    return Object.hasOwn(LABELS, name) ? `“${LABELS[name]}”` : found;
  };
  const set = (found, verb, setting) => {
    const step = SETTINGS[setting];
    return step ? (/^[SGU]/.test(verb) ? sentence(step) : step) : found;
  };
  const region = (_, index) => regions?.[index]?.name || `region ${Number(index) + 1}`;
  const item = (_, side, index) => `${side} ${Number(index) + 1}`;
  return sentence(
    message
      .replace(PLACE, placeInWords)
      .replace(/(?:dataset\.)?(measurement|truth)s\[(\d+)\]/g, item)
      .replace(SETTING, set)
      .replace(/\bAdd "axes": /g, "Name its axes ")
      .replace(/\b(?:add|say) "axes": /g, "name its axes ")
      .replace(/`center`/g, CENTERS.find(([cue]) => cue.test(message))?.[1])
      // In the list of what a file gave, names stand bare before their values.
      .replace(/(?<=came |, )(?:dark|flat|microscope|na)(?= (?:[(\d]|confocal|widefield|multiphoton))/g, "`$&`")
      .replace(", with `regions`", "")
      .replace("A field that the request gives", "A field that you fill in")
      .replace(/`std`/g, "the uncertainty")
      .replace(/(?<= )operator\.(?=(?:mask|size|trajectory)\b)/g, "the instrument's ")
      .replace(/(?<= )operator(?=s?[.,]?(?: |$))/g, "instrument")
      .replace(/(?<=psf_spacing and |beside )spacing/, "`spacing`")
      .replace(FIELD_NAME, labelled),
  ).replace(/\bregions\[(\d+)\](?:\.\w+)*/gi, region);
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
  if (typeof listed[0] === "string") return listed.map(words).join(", ");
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
    if (name === "calibration" && Array.isArray(value)) {
      return value.map(({ name: parameter, estimate, std, unit = "" }) => [
        [...path, words(parameter)].join(" › "),
        `${plusMinus(estimate, std)} ${unit}`.trim(),
      ]);
    }
    if (isGroup(value)) return settingsOf(value, files, path);
    const shown = Object.hasOwn(SCALES, name) && value !== null ? value * SCALES[name] : value;
    const option = SETTINGS[`"${name}": ${JSON.stringify(value)}`]?.match(/to “([^”]*)”$/)?.[1];
    return [[path.join(" › "), option ?? settingInWords(shown, files)]];
  });
}
