// The instrument that a measurement's file points to.

import { count, number } from "../format.js";

const [LEAST_SAMPLES, PARTS] = [16, 64];
const MOST_COILS = 64;
// A decay takes at least this many times as long to fall as it took to rise.
const SLOWER_FALL = 3;
const EACH_FILE =
  "They are taken from each file in turn, so a saved instrument serves the next one too.";

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

export function anglesInWords({ angles_deg: angles, image_key: key }) {
  if (!angles?.length) return null;
  const [least, most] = [Math.min, Math.max].map((pick) =>
    number(angles.reduce((a, b) => pick(a, b))),
  );
  return `${count(angles.length, key ? "frame" : "angle")} from ${least}° to ${most}°`;
}

function ofScan(scan) {
  const { angles_deg: angles, flat, dark, image_key: key, detector_spacing_mm: cell } = scan;
  if (!angles.length) return null;
  const found = [
    anglesInWords(scan),
    (flat || key) && "flat fields",
    (dark || key) && "dark fields",
    cell > 0 && "its geometry",
  ];
  const because = `It is a scan, and holds ${found.filter(Boolean).join(", ")}. ${EACH_FILE}`;
  return { operator: { kind: "tomography" }, because };
}

function ofMicroscope(channels) {
  if (!channels.some(({ na }) => na > 0)) return null;
  const because = `It states its microscope's optics, which give the blur. ${EACH_FILE}`;
  return { operator: { kind: "convolution", optics: {} }, because };
}

function ofKSpace({ dtype, shape }) {
  if (!dtype.startsWith("complex") || shape.length < 2) return null;
  const hasCoils =
    shape.length === 3 && shape[0] <= MOST_COILS && shape[0] < Math.min(shape[1], shape[2]);
  const because = `Its values are complex, like k-space${hasCoils ? ` from ${count(shape[0], "coil")}` : ""}.`;
  return { operator: { kind: "fourier", ...(hasCoils && { coils: "auto" }) }, because };
}

/** Whether it only falls from there on, but for noise, and ever more slowly. */
function levelsOff(levels) {
  const whole = levels[0] - levels.at(-1);
  const neverRises = levels.every((level, i) => !i || level - levels[i - 1] < 0.05 * whole);
  return whole > 0 && neverRises && levels[levels.length >> 1] - levels.at(-1) < 0.35 * whole;
}

function ofCurve(curve) {
  const values = curve.filter(Number.isFinite);
  if (values.length < LEAST_SAMPLES) return null;
  const smoothed = (part) => {
    const width = Math.ceil(part.length / PARTS);
    return Array.from({ length: Math.floor(part.length / width) }, (_, i) =>
      mean(part.slice(i * width, (i + 1) * width)),
    );
  };
  const peak = values.reduce((best, value, i) => (value > values[best] ? i : best), 0);
  const low = mean(values.slice(-Math.ceil(values.length / PARTS)));
  const isLit = (value) => value > low + 0.1 * (values[peak] - low);
  const [rise, fall] = [peak - values.findIndex(isLit), values.findLastIndex(isLit) - peak];
  if (fall > SLOWER_FALL * Math.max(rise, 1) && levelsOff(smoothed(values.slice(peak)))) {
    const response = isLit(values[0]) ? "" : " It rises first, so give the instrument's response.";
    return { operator: { kind: "decay" }, because: `It looks like a decay.${response}` };
  }
  const levels = smoothed(values);
  if (!levelsOff(levels.map((level) => -level)) || levels[0] > 0.5 * low) return null;
  const form = levels[0] < -0.3 * low ? "inversion_recovery" : "saturation_recovery";
  return { operator: { kind: "decay", form }, because: "It looks like a recovery." };
}

/** `{operator, because}`, or null. `array` is its description, and `curve` a signal's values. */
export function suggestion(array, curve) {
  if (curve) return ofCurve(curve);
  return ofScan(array.scan) ?? ofMicroscope(array.channels) ?? ofKSpace(array);
}
