// Fetches one plane of each array at a time, with a slider for each axis that stacks them.

import { doubles } from "../api.js";
import { h } from "../dom.js";
import { tintsOf } from "./colours.js";
import { isChannel, positionOf } from "./places.js";

const FROM_THE_START = ["Channel", "Coil", "Time", "Draw"];

/** Such as "3,y,x". `at` has the place along each axis that is not drawn. */
export function indexOf({ view, at }) {
  const index = [...at];
  view.drawn.forEach((axis, order) => (index[axis] = order < view.drawn.length - 1 ? "y" : "x"));
  return index.join();
}

async function fetched({ view, path }, at) {
  const values = await doubles(path + indexOf({ view, at }));
  const [rows, columns] = view.drawn.map((axis) => Math.ceil(view.shape[axis] / view.stride));
  if (columns) return { view, at, values, rows, columns };
  return { view, at, values: values.subarray(0, rows), positions: values.subarray(rows) };
}

/** The slider whose channels can be mixed into one picture, and those channels. */
export function colourChannels({ view, inColour }) {
  const slider = view.sliders.findLast(isChannel);
  if (!(inColour && slider && view.drawn.length === 2)) return null;
  const channels = Array.from({ length: view.shape[slider.axis] }, (_, index) => ({
    index,
    name: slider.names[index] || `Channel ${index + 1}`,
  })).filter(({ name }) => name !== "Alpha");
  const tints = tintsOf(channels.map(({ index }) => slider.colours[index]));
  return tints && { slider, channels: channels.map((one, i) => ({ ...one, tint: tints[i] })) };
}

/** `source` is {view, path, inColour}, where the path lacks only the value of its last parameter. */
async function planeOf(source, places, mixed) {
  const { shape, sliders } = source.view;
  const at = shape.map(() => 0);
  for (const { axis, link } of sliders) {
    // An enlarged result has more planes than its measurement.
    at[axis] = Math.floor((places[link].index * shape[axis]) / places[link].size);
  }
  const plane = await fetched(source, at);
  const { slider, channels } = (mixed && colourChannels(source)) || {};
  if (!slider) return plane;
  const load = async (one) => {
    const isRead = one.index === at[slider.axis];
    const { values } = isRead ? plane : await fetched(source, at.with(slider.axis, one.index));
    return { ...one, values };
  };
  return { ...plane, channels: await Promise.all(channels.map(load)), isRgb: slider.is_rgb };
}

function slider(place, onMove) {
  function text() {
    const { view, axis, names, index, size } = place;
    const name = names[index] || positionOf(view, axis, index);
    return [name, `${index + 1} of ${size}`].filter(Boolean).join(", ");
  }
  const position = h("span", { "aria-hidden": "true" }, text());
  const oninput = ({ target }) => {
    place.index = target.valueAsNumber - 1;
    position.textContent = target.ariaValueText = text();
    onMove();
  };
  const input = h("input", {
    type: "range",
    "aria-label": place.label,
    "aria-valuetext": text(),
    min: 1,
    max: place.size,
    value: place.index + 1,
    oninput,
  });
  return h("label.slider", h("span", place.label), input, position);
}

/** Calls `show` with each source's plane, by name, now and after every move of a slider. */
export async function browse(sources, show) {
  const places = {};
  for (const { view } of Object.values(sources)) {
    for (const { axis, link, label, names } of view.sliders) {
      const size = view.shape[axis];
      if (size <= places[link]?.size) continue;
      const index = FROM_THE_START.includes(label) ? 0 : Math.floor((size - 1) / 2);
      places[link] = { view, axis, label, names, size, index };
    }
  }
  const mixed = h("input", { type: "checkbox", checked: true, onchange: catchUp });
  async function load() {
    const named = Object.entries(sources).map(async ([name, one]) => [
      name,
      await planeOf(one, places, mixed.checked),
    ]);
    show(Object.fromEntries(await Promise.all(named)));
  }

  const error = h("p.error", { role: "alert" });
  let [loading, moved] = [false, false];
  /** One load at a time, so that a quick drag skips planes and never shows a stale one last. */
  async function catchUp() {
    moved = true;
    if (loading) return;
    loading = true;
    while (moved) {
      moved = false;
      error.textContent = await load().then(
        () => "",
        ({ message }) => message,
      );
    }
    loading = false;
  }

  await load();
  const sliders = Object.values(places).map((place) => slider(place, catchUp));
  const colour =
    Object.values(sources).some(colourChannels) &&
    h("label.inline", mixed, "All channels in colour. Values are read from the chosen one.");
  return sliders.length > 0 && h("div.stack.tight", sliders, colour, error);
}
