import { h, put } from "../dom.js";
import { number } from "../format.js";
import { painted } from "./colours.js";
import { ticks } from "./scales.js";

const RAMP = { values: Array.from({ length: 256 }, (_, index) => index), rows: 1, columns: 256 };
const [PIXELS_PER_TICK, LEAST_GAP] = [70, 6];

function dropCrowded(labels) {
  let taken = -Infinity;
  for (const label of [...labels.children]) {
    const { left, right, width } = label.getBoundingClientRect();
    if (width && left < taken + LEAST_GAP) label.remove();
    else taken = right;
  }
}

export function colourBar() {
  const ramp = h("canvas");
  const labels = h("div");
  const element = h("div.colour-bar", { role: "img" }, ramp, labels);
  let shown = null;

  function label() {
    if (!shown) return;
    const { range, logarithmic } = shown;
    const wanted = Math.max(2, element.clientWidth / PIXELS_PER_TICK);
    const tick = ([value, text]) => {
      const span = h("span", text);
      span.style.setProperty("--at", `${(100 * (value - range[0])) / (range[1] - range[0])}%`);
      return span;
    };
    // One tick alone gives no scale.
    const tries = [wanted, 2 * wanted].map((count) => ticks(range, count, logarithmic));
    put(labels, tries[tries[0].length > 1 ? 0 : 1].map(tick));
    dropCrowded(labels);
    const ends = range.map((value) => number(logarithmic ? 10 ** value : value));
    element.ariaLabel = `Colours run from ${ends[0]} to ${ends[1]}`;
  }
  new ResizeObserver(label).observe(ramp);

  function show(map, range, logarithmic) {
    painted(RAMP, map, [0, RAMP.columns], ramp);
    shown = { range, logarithmic };
    label();
  }
  return { element, show };
}
