// Fetches one plane of each array at a time, with a slider for each axis that stacks them.

import { doubles } from "../api.js";
import { h } from "../dom.js";

/** `source` is {view, path}, where the path lacks only the value of its last parameter. */
async function planeOf({ view, path }, places) {
  const at = view.shape.map(() => 0);
  for (const { axis, link } of view.sliders) {
    // An enlarged result has more planes than its measurement.
    at[axis] = Math.floor((places[link].index * view.shape[axis]) / places[link].size);
  }
  view.drawn.forEach((axis, index) => (at[axis] = index < view.drawn.length - 1 ? "y" : "x"));
  const values = await doubles(path + at.join());
  const [rows, columns] = view.drawn.map((axis) => Math.ceil(view.shape[axis] / view.stride));
  if (columns) return { view, values, rows, columns };
  return { view, values: values.subarray(0, rows), positions: values.subarray(rows) };
}

/** Calls `show` with each source's plane, by name, now and after every move of a slider. */
export async function browse(sources, show) {
  const places = {};
  for (const { view } of Object.values(sources)) {
    for (const { axis, link, label } of view.sliders) {
      const size = Math.max(view.shape[axis], places[link]?.size ?? 0);
      const index = ["Channel", "Coil", "Time"].includes(label) ? 0 : Math.floor((size - 1) / 2);
      places[link] ??= { label };
      Object.assign(places[link], { size, index });
    }
  }
  async function load() {
    const named = Object.entries(sources).map(async ([name, one]) => [
      name,
      await planeOf(one, places),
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

  function slider(place) {
    const text = () => `${place.index + 1} of ${place.size}`;
    const position = h("span", { "aria-hidden": "true" }, text());
    const oninput = ({ target }) => {
      place.index = target.valueAsNumber - 1;
      position.textContent = text();
      catchUp();
    };
    const input = h("input", {
      type: "range",
      "aria-label": place.label,
      min: 1,
      max: place.size,
      value: place.index + 1,
      oninput,
    });
    return h("label.slider", h("span", place.label), input, position);
  }

  await load();
  const sliders = Object.values(places).map(slider);
  return sliders.length > 0 && h("div.stack", sliders, error);
}
