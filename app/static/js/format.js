// Numbers, times and names as people read them.

/** By their extensions. */
export const ARRAY_FORMATS = {
  tif: "TIFF",
  "ome.tif": "OME-TIFF",
  npy: "NPY",
  csv: "CSV",
  png: "PNG",
};

const minus = (text) => text.replaceAll("-", "−");

export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) {
    return minus(Number(value.toPrecision(digits)).toExponential().replace("e+", "e"));
  }
  return minus(
    String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits))),
  );
}

/** Two digits of the uncertainty, and the value to the same place. */
export function plusMinus(value, std) {
  if (!(std > 0 && Number.isFinite(std) && Number.isFinite(value))) return number(value, 4);
  const place = Math.floor(Math.log10(Number(std.toPrecision(2)))) - 1;
  if (place >= -6 && place <= 0) return minus(`${value.toFixed(-place)} ± ${std.toFixed(-place)}`);
  const digits = Math.floor(Math.log10(Math.abs(value) || std)) - place + 1;
  return `${number(value, Math.min(Math.max(digits, 1), 15))} ± ${number(std, 2)}`;
}

/** The value alone, to the place that its uncertainty warrants. */
export const rounded = (value, std) => plusMinus(value, std).split(" ±")[0];

export const percent = (share) => `${number(100 * share)}%`;
/** For a share that a person chose, such as 99.99%. */
export const exactPercent = (share) => `${number(100 * share, 12)}%`;
export const shape = (sizes) => sizes.join(" × ") || "one number";
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
/** A file's name or a model's version at its start stays as it is. */
export const sentence = (text) =>
  /^[^\s.]+[.@]\w/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name) =>
  sentence(name.replaceAll("_", " ").replace(/\b(psf|roi|tv)(?=s?\b)/g, (s) => s.toUpperCase()));

export function duration(seconds) {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  const minutes = Math.floor(whole / 60);
  if (minutes < 60) return `${minutes} min ${whole % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** By the browser's clock, unless another zone is given. */
export function moment(iso, timeZone) {
  const style = { dateStyle: "medium", timeStyle: "short", timeZone };
  return iso && new Date(iso).toLocaleString(undefined, style);
}

export const titleOf = ({ kind, model, input }) =>
  kind === "training" ? model : input || sentence(kind);
