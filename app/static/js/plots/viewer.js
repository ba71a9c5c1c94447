// Arrays side by side: pictures with one lens for each grid, and curves with one axis for each.

import { h, put } from "../dom.js";
import { count, exactPercent } from "../format.js";
import { chartOf, isPicture, pictureOf } from "./array-panels.js";
import { newAxis } from "./axis.js";
import { indexAt, newLens, zoomBy } from "./picture.js";
import { positionOf } from "./places.js";
import { browse } from "./planes.js";
import { profile } from "./profile.js";
import { regionTools } from "./region-tools.js";

const KEYS = "Keys: arrows, +, − and 0.";
const PICTURE_HELP = `Point to read values. Double-click to zoom, then drag to move. ${KEYS}`;
const LINE_HELP = " Drag A or B, or press those keys, to move the profile.";
const CURVE_HELP = `Point to read values. Drag to zoom, and double-click to see all. ${KEYS}`;
const REGION_HELP = " To draw a region by keys, press Enter at each corner or end.";
// On the estimate's grid, these curves are drawn in the estimate's chart.
const OVERLAID = ["input", "samples", "other"];
const MAPS = { grey: "Grey", viridis: "Viridis", magma: "Magma" };

const perGrid = (panels, make) => new Map(panels.map(({ view }) => [view.grid, make()]));

function zoomButtons(lenses, axes) {
  const button = (text, label, factor) => {
    const onclick = () => {
      lenses.forEach((lens) => zoomBy(lens, factor));
      if (!factor) axes.forEach((axis) => axis.set({ range: null }));
    };
    return h("button.small", { type: "button", "aria-label": label, onclick }, text);
  };
  const steps = lenses.size > 0 && [button("+", "Zoom in", 2), button("−", "Zoom out", 0.5)];
  return [steps, button("Show all", null, 0)];
}

function logSwitch(axes) {
  const onchange = ({ target }) =>
    axes.forEach((axis) => axis.set({ logarithmic: target.checked }));
  return h("label.inline", h("input", { type: "checkbox", onchange }), "Log scale");
}

/** The column and row under the pointer, in the estimate if that lies on the same grid. */
function coordinates(lenses, planesNow) {
  const element = h("span.hint.coordinates");
  lenses.forEach((lens, grid) =>
    lens.watch(() => {
      if (!lens.cursor) return put(element);
      const { mean, ...others } = planesNow();
      const plane = [mean, ...Object.values(others)].find(
        (one) => one?.rows && one.view.grid === grid,
      );
      const [index, { view }] = [indexAt(plane, lens.cursor), plane];
      const along = (place, i) => {
        const position = positionOf(view, view.drawn[1 - i], place * view.stride);
        return `${"xy"[i]} ${place * view.stride}${position ? ` (${position})` : ""}`;
      };
      const places = [index % plane.columns, Math.floor(index / plane.columns)];
      return put(element, places.map(along).join(", "));
    }),
  );
  return element;
}

/** How many samples of the planes on show were left out, with a switch for their marks. */
function exclusions(onchange) {
  const [marks, text] = [h("input", { type: "checkbox", checked: true, onchange }), h("span")];
  const element = h("label.inline", marks, text);
  function shown({ excluded, ...others }) {
    const total = excluded?.values.reduce((sum, value) => sum + (value > 0), 0);
    element.hidden = !total;
    put(text, `Mark in red the ${count(total, "sample")} left out here`);
    return marks.checked && total ? { excluded, ...others } : others;
  }
  return { element, shown };
}

/**
 * `sources` has {view, path} by name. `wanted` lists those to draw, as [name, title, hint].
 * `derived` has {view, from(planes)} for planes that are computed here. With `regions`, they can be
 * drawn on the estimate.
 */
export async function viewer(sources, wanted, { level, regions, derived = {}, names } = {}) {
  const labels = { interval: `${exactPercent(level)} interval`, mean: "Estimate", ...names };
  const every = { ...sources, ...derived };
  const panels = wanted
    .filter(([name]) => name in every)
    .map(([name, title, hint]) => ({ name, title, hint, view: every[name].view }));
  const estimate = sources.mean?.view;
  const lead = estimate ?? panels[0].view;
  const flat = panels.filter(({ view }) => isPicture(view));
  const isOverlaid = ({ name, view }) =>
    OVERLAID.includes(name) && view.grid === estimate?.grid && !isPicture(estimate);
  const thin = panels.filter((panel) => !isPicture(panel.view) && !isOverlaid(panel));

  const [lenses, axes] = [perGrid(flat, newLens), perGrid(thin, newAxis)];
  const pictures = flat.map((panel) => pictureOf(panel, lead, lenses.get(panel.view.grid)));
  const charts = thin.map((panel) => chartOf(panel, lead, axes.get(panel.view.grid), labels));
  const surface = (isPicture(lead) ? lenses : axes).get(lead.grid);
  const line = estimate && isPicture(estimate) && profile(surface, lead, labels);
  const drawing = regions && regionTools(regions, surface, lead);

  let planes = {};
  function redraw() {
    const shown = leftOut.shown(planes);
    for (const one of [...pictures, ...charts, line, drawing])
      if (one) one.show(shown, colours.value);
  }
  const options = Object.entries(MAPS).map(([value, name]) => h("option", { value }, name));
  const colours = h("select", { onchange: redraw }, options);
  const leftOut = exclusions(redraw);
  const sliders = await browse(sources, (loaded) => {
    planes = loaded;
    for (const [name, { from }] of Object.entries(derived)) planes[name] = from(loaded);
    redraw();
  });

  const hasPictures = pictures.length > 0;
  const tools = h(
    "div.row.spread",
    h(
      "div.row",
      drawing?.element,
      zoomButtons(lenses, axes),
      coordinates(lenses, () => planes),
    ),
    h(
      "div.row",
      charts.length > 0 && logSwitch(axes),
      hasPictures && h("label.inline", "Colours", colours),
    ),
  );
  const help = hasPictures ? [PICTURE_HELP, line && LINE_HELP] : CURVE_HELP;
  return h(
    "div.stack",
    tools,
    hasPictures &&
      h(
        "div.panels",
        pictures.map(({ element }) => element),
      ),
    leftOut.element,
    sliders,
    [line, ...charts].map((one) => one?.element),
    h("p.hint", help, drawing && REGION_HELP),
  );
}
