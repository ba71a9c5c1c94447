// Ranges and ticks.

import { number } from "../format.js";

const MOST_SORTED = 1 << 18;
const OUTLYING = 0.001;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** A range that can be divided by, even if all values are the same or there are none. */
export function widened([low, high]) {
  if (!(low <= high)) return [0, 1];
  const margin = low === high ? Math.abs(low) / 2 || 1 : 0;
  return [low - margin, high + margin];
}

export function extent(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of lists) {
    for (const value of values) {
      if (!Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high];
}

/** Without the extreme thousandth at each end, so that one hot pixel does not darken the rest. */
export function usualRange(values) {
  const step = Math.ceil(values.length / MOST_SORTED) | 1;
  const sorted = values.filter((value, i) => i % step === 0 && Number.isFinite(value)).sort();
  const skipped = Math.floor(sorted.length * OUTLYING);
  const range = [sorted[skipped], sorted.at(-1 - skipped)];
  return range[0] < range[1] ? range : extent([values]);
}

/** Whether positions such as lifetimes are spread evenly over decades, two or more of them. */
export function isGeometric(positions) {
  const logs = Array.from(positions, Math.log10);
  const whole = logs.at(-1) - logs[0];
  const isInStep = (log, i) => Math.abs((log - logs[0]) / whole - i / (logs.length - 1)) < 0.05;
  return logs.length > 2 && Math.abs(whole) >= 2 && logs.every(isInStep);
}

/** About `wanted` round values within the range, each as [position, label]. */
export function ticks([low, high], wanted, logarithmic = false) {
  if (logarithmic && high - low < 2) {
    const plain = ticks([10 ** low, 10 ** high], wanted).filter(([value]) => value > 0);
    return plain.map(([value, label]) => [Math.log10(value), label]);
  }
  const rough = (high - low) / wanted;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const round = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough / 1.45);
  const step = logarithmic ? Math.max(round, 1) : round;
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => {
    const value = (first + index) * step;
    return [value, number(logarithmic ? 10 ** value : value, 12)];
  });
}
