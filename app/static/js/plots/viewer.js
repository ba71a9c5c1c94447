// Arrays side by side: pictures with one lens for each grid, and curves with one axis for each.

import { h, put } from "../dom.js";
import { number, percent, plusMinus } from "../format.js";
import { chart, newAxis } from "./chart.js";
import { indexAt, newLens, zoomBy } from "./picture.js";
import { frameAspect, ownAspect, picturePanel } from "./picture-panel.js";
import { browse } from "./planes.js";
import { profile } from "./profile.js";
import { usualRange } from "./scales.js";

const isPicture = (view) => view.drawn.length === 2;
const PICTURE_HELP =
  "Point to read values. Double-click to zoom, then drag to move. Keys: arrows, +, − and 0.";
const LINE_HELP = " Drag A or B, or press those keys, to move the profile.";
const CURVE_HELP =
  "Point to read values. Drag to zoom, and double-click to see all. Keys: arrows, +, − and 0.";

/** The measurement gets the estimate's colours, if they show the same area on a like scale. */
function commonRange(planes, name, own) {
  const other = planes[name === "input" ? "mean" : "input"];
  if (other?.view.grid !== planes[name].view.grid || !isPicture(other.view)) return own;
  const theirs = usualRange(other.values);
  const both = [Math.min(own[0], theirs[0]), Math.max(own[1], theirs[1])];
  const narrower = Math.min(own[1] - own[0], theirs[1] - theirs[0]);
  return both[1] - both[0] < 2 * narrower ? both : own;
}

function paint(panel, name, planes, map) {
  const plane = planes[name];
  // k-space spans many decades.
  if (plane.view.is_complex && plane.view.grid === "data")
    panel.show(plane, map, { logarithmic: true });
  else if (name === "std") panel.show(plane, "magma", { range: ([, high]) => [0, high || 1] });
  else if (name === "residual") {
    panel.show(plane, "signed", {
      range: ([low, high]) => [-1, 1].map((sign) => sign * Math.max(-low, high)),
    });
  } else panel.show(plane, map, { range: (own) => commonRange(planes, name, own) });
}

function curves(name, planes, intervalLabel) {
  const { positions: x, values: y, view } = planes[name];
  if (name !== "mean")
    return [{ x, y, style: { std: "spread", residual: "second" }[name] ?? "main" }];
  const { lower, upper, input } = planes;
  return [
    lower && { x, y: lower.values, upper: upper.values, style: "band", label: intervalLabel },
    input?.view.grid === view.grid && {
      x: input.positions,
      y: input.values,
      style: "second",
      label: "Measurement",
    },
    { x, y, style: "main", label: "Estimate" },
  ];
}

function hintFor(view, hint) {
  const magnitude =
    view.is_complex &&
    (view.grid === "data" && isPicture(view) ? "Magnitude, on a log scale." : "Magnitude.");
  const thinned = view.stride > 1 && `One sample in ${view.stride} is shown along each axis.`;
  return [hint, magnitude, thinned].filter(Boolean).join(" ");
}

/** `sources` has {view, path} by name. `panels` lists those to draw, as [name, title, hint]. */
export async function viewer(sources, panels, level) {
  const intervalLabel = `${percent(level)} interval`;
  const views = Object.values(sources).map(({ view }) => view);
  const perGrid = (wanted, make) =>
    Object.fromEntries(views.filter(wanted).map(({ grid }) => [grid, make()]));
  const lenses = perGrid(isPicture, newLens);
  const axes = perGrid((view) => !isPicture(view), newAxis);
  const lead = sources.mean?.view ?? views[0];
  let planes = {};
  const estimate = (index) => plusMinus(planes.mean.values[index], planes.std?.values[index]);

  const drawn = panels
    .filter(([name]) => name in sources)
    .map(([name, title, hint]) => {
      const { view } = sources[name];
      if (isPicture(view)) {
        // A sinogram's two axes have different units, so it may as well fill its frame.
        const stretched = view.grid !== lead.grid || Math.abs(Math.log10(ownAspect(view))) > 1;
        const aspect = frameAspect(isPicture(lead) ? lead : view);
        const describe = name === "mean" ? estimate : undefined;
        const panel = picturePanel(title, lenses[view.grid], {
          hint: hintFor(view, hint),
          aspect,
          stretched,
          describe,
        });
        return {
          name,
          element: panel.element,
          picture: true,
          show: () => paint(panel, name, planes, colours.value),
        };
      }
      const isMain = view === lead;
      const plot = chart(view.is_complex ? `${title} (magnitude)` : title, {
        height: isMain ? 320 : 150,
        xLabel: isMain && (view.heading || "Sample"),
        axis: axes[view.grid],
        linear: name === "residual",
        describe:
          name === "mean"
            ? (i) => `${estimate(i)} at ${number(planes.mean.positions[i], 6)}`
            : undefined,
      });
      // On the estimate's grid, the measurement is drawn in the estimate's chart.
      if (name === "input" && !isMain && view.grid === lead.grid) return null;
      return {
        name,
        element: plot.element,
        show: () => plot.show(curves(name, planes, intervalLabel)),
      };
    })
    .filter(Boolean);

  let line = null;
  if (sources.mean && isPicture(lead)) {
    const rows = Math.ceil(lead.shape[lead.drawn[0]] / lead.stride);
    const middle = (Math.floor(rows / 2) + 0.5) / rows;
    lenses[lead.grid].line = [
      [0.05, middle],
      [0.95, middle],
    ];
    line = profile(lenses[lead.grid], lead, intervalLabel);
  }
  const redraw = () => [...drawn, line].forEach((one) => one?.show(planes));
  const colours = h(
    "select",
    { onchange: redraw },
    ["Grey", "Viridis", "Magma"].map((name) => h("option", { value: name.toLowerCase() }, name)),
  );
  const sliders = await browse(sources, (loaded) => {
    planes = loaded;
    redraw();
  });

  const place = h("span.hint");
  for (const [grid, lens] of Object.entries(lenses)) {
    lens.watch(() => {
      const plane = Object.values(planes).findLast(({ view }) => view.grid === grid);
      const index = lens.cursor && indexAt(plane, lens.cursor);
      const [x, y] = [index % plane.columns, Math.floor(index / plane.columns)].map(
        (n) => n * plane.view.stride,
      );
      put(place, lens.cursor && `x ${x}, y ${y}`);
    });
  }
  const zoom = (text, label, factor) => {
    const onclick = () => {
      for (const lens of Object.values(lenses)) zoomBy(lens, factor);
      if (!factor) for (const axis of Object.values(axes)) axis.set({ range: null });
    };
    return h("button.small", { type: "button", "aria-label": label, onclick }, text);
  };
  const onchange = ({ target }) =>
    Object.values(axes).forEach((axis) => axis.set({ logarithmic: target.checked }));
  const [pictures, charts] = [true, undefined].map((kind) =>
    drawn.filter(({ picture }) => picture === kind).map(({ element }) => element),
  );
  const hasPictures = pictures.length > 0;
  const tools = h(
    "div.row.spread",
    h(
      "div.row",
      hasPictures && [zoom("+", "Zoom in", 2), zoom("−", "Zoom out", 0.5)],
      zoom("Show all", null, 0),
      place,
    ),
    h(
      "div.row",
      charts.length > 0 &&
        h("label.inline", h("input", { type: "checkbox", onchange }), "Log scale"),
      hasPictures && h("label.inline", "Colours", colours),
    ),
  );
  const help = hasPictures ? PICTURE_HELP + (line ? LINE_HELP : "") : CURVE_HELP;
  return h(
    "div.stack",
    tools,
    hasPictures && h("div.panels", pictures),
    sliders,
    line?.element,
    charts,
    h("p.hint", help),
  );
}
