// A line chart. Charts that share an `axis` zoom and point as one.
// A series is {x, y, style, label}; a band has `upper` too, with `y` as its lower edge.

import { h, newId, put, svg } from "../dom.js";
import { number } from "../format.js";
import { followDrags, nearest, newAxis, stepByKeys } from "./axis.js";
import { bandPath, dotsPath, linePath } from "./paths.js";
import { clamp, extent, isGeometric, ticks, widened } from "./scales.js";

const [LEAST_LEFT, RIGHT, TOP] = [56, 14, 10];
const DIGIT_WIDTH = 7.7;

/** The part of a series within the range, and one sample beyond each end. */
function within(series, [low, high]) {
  const isIn = (value) => value >= low && value <= high;
  const [first, last] = [series.x.findIndex(isIn), series.x.findLastIndex(isIn)];
  const cut = (values) => (first < 0 ? values : values?.slice(Math.max(0, first - 1), last + 2));
  return { ...series, x: cut(series.x), y: cut(series.y), upper: cut(series.upper) };
}

/** `describe` words the sample at an index of the last series. `yRange` fixes the y axis;
`linear` keeps it so when the others turn logarithmic. A `counted` x has whole ticks. */
export function chart(
  title,
  { height = 200, xLabel, axis = newAxis(), describe, yRange, linear, fromZero, counted } = {},
) {
  const [remark, legend, readout] = [h("span.hint"), h("span.legend"), h("output")];
  const [plot, marks] = [svg("g"), svg("g")];
  const surface = svg(
    "svg",
    { height, tabindex: 0, role: "application", "aria-label": `${title}, a chart` },
    plot,
    marks,
  );
  const element = h("figure.chart", h("figcaption", title, remark, legend, readout), surface);
  const floor = height - (xLabel ? 40 : 22);
  let series = [];
  let [whole, width, left] = [[0, 1], 0, LEAST_LEFT];
  let inDecades = false;

  const range = () => axis.range ?? whole;
  const toX = (x) => left + ((x - range()[0]) / (range()[1] - range()[0])) * (width - left - RIGHT);
  const fromX = (x) =>
    range()[0] + clamp((x - left) / (width - left - RIGHT), 0, 1) * (range()[1] - range()[0]);
  const text = (x, y, anchor, content) => svg("text", { x, y, "text-anchor": anchor }, content);

  function draw() {
    width = surface.getBoundingClientRect().width;
    if (!width || !series.length) return;
    const logarithmic = axis.logarithmic && !linear;
    const scaled = (y) => (logarithmic ? Math.log10(y) : y);
    const shown = series.map((one) => within(one, range()));
    const edges = shown.flatMap(({ y, upper }) =>
      upper ? (logarithmic ? [upper] : [y, upper]) : [y],
    );
    if (fromZero && !logarithmic) edges.push([0]);
    const [low, high] = yRange ?? widened(extent(edges.map((values) => values.map(scaled))));
    const toY = (y) => floor - ((y - low) / (high - low)) * (floor - TOP);
    const levels = ticks([low, high], (floor - TOP) / 40, logarithmic);
    // A clipped label would lose its sign or its first digits.
    left = Math.max(LEAST_LEFT, ...levels.map(([, label]) => 10 + DIGIT_WIDTH * label.length));
    const places = ticks(range(), Math.max(2, width / 110), inDecades);
    const clip = newId();
    const path = (one) => {
      const trace = one.upper ? bandPath : one.style.includes("dots") ? dotsPath : linePath;
      // On a logarithmic axis, a band that reaches below zero runs to the floor.
      const place = (y) => toY(one.upper && logarithmic && y <= 0 ? low : scaled(y));
      return svg("path", {
        class: one.style,
        d: trace(one, toX, place),
        "clip-path": `url(#${clip})`,
      });
    };
    put(
      plot,
      svg(
        "clipPath",
        { id: clip },
        svg("rect", {
          x: left - 4,
          width: Math.max(0, width - left - RIGHT + 8),
          height: floor + 4,
        }),
      ),
      levels.map(([y, label]) => [
        svg("line", { class: "grid", x1: left, x2: width - RIGHT, y1: toY(y), y2: toY(y) }),
        text(left - 8, toY(y) + 4, "end", label),
      ]),
      (counted ? places.filter(([x]) => Number.isInteger(x)) : places).map(([x, label]) => [
        svg("line", { class: "cursor", x1: toX(x), x2: toX(x), y1: floor + 1, y2: floor + 5 }),
        text(toX(x), floor + 18, "middle", label),
      ]),
      xLabel && text((left + width - RIGHT) / 2, height - 3, "middle", xLabel),
      svg("g", { "clip-path": `url(#${clip})` }, axis.shapes.map(span)),
      shown.map(path),
    );
  }

  function span({ points, label }) {
    const [from, to] = extent([points.map((index) => toX(series.at(-1).x[index]))]);
    if (!(from <= to)) return null;
    const place = { x: from - 1, width: to - from + 2, y: TOP, height: floor - TOP };
    return [svg("rect", { class: "region", ...place }), text(from + 3, TOP + 12, "start", label)];
  }

  function point() {
    const { x, y } = series.at(-1) ?? {};
    if (axis.cursor === null || !x?.length) return [put(marks), put(readout)];
    const index = nearest(x, axis.cursor);
    const across = toX(x[index]);
    const [from, to] = extent([[across, toX(axis.anchor ?? x[axis.draft?.[0] ?? index])]]);
    put(
      marks,
      svg("rect", { class: "selection", x: from, width: to - from, y: TOP, height: floor - TOP }),
      svg("line", { class: "cursor", x1: across, x2: across, y1: TOP, y2: floor }),
    );
    const position = number(inDecades ? 10 ** x[index] : x[index], 6);
    return put(readout, describe?.(index) ?? `${number(y[index], 4)} at ${position}`);
  }

  const positions = () => series.at(-1).x;
  followDrags(surface, axis, { toX, fromX, positions });
  stepByKeys(surface, axis, { positions, whole: () => whole });
  axis.watch((changes) => {
    if (["range", "logarithmic", "shapes"].some((name) => name in changes)) draw();
    point();
  });
  new ResizeObserver(draw).observe(element);

  /** `about` follows the title. */
  function show(newSeries, about) {
    put(remark, about);
    series = newSeries.filter(Boolean);
    inDecades = !counted && isGeometric(series.at(-1).x);
    if (inDecades) series = series.map((one) => ({ ...one, x: one.x.map(Math.log10) }));
    whole = widened(extent(series.map(({ x }) => x)));
    put(
      legend,
      series.toReversed().map(({ style, label }) => label && h("span", { class: style }, label)),
    );
    draw();
    point();
  }
  return { element, show };
}
