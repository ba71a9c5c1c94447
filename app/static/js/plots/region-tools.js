// The choice of what a drag on the estimate draws, and the regions that are shown on it.

import { h } from "../dom.js";
import { segments } from "../forms/fields.js";
import { areaOf, shapeOf } from "./areas.js";

const ON_A_PICTURE = { look: "Profile", box: "Box", ellipse: "Ellipse", outline: "Outline" };
const ON_A_CURVE = { look: "Zoom", span: "Span" };

/** `surface` is the estimate's lens or axis. `regions` has `areas` and `add`, and gets `plane`. */
export function regionTools(regions, surface, view) {
  const tools = view.drawn.length === 2 ? ON_A_PICTURE : ON_A_CURVE;
  const choice = segments("Dragging makes", Object.entries(tools), { quiet: true });
  choice.addEventListener("change", () =>
    surface.set({ tool: choice.chosen() === "look" ? null : choice.chosen(), draft: null }),
  );
  const everySlice = h("input", { type: "checkbox" });
  // A peak's amount is the sum over its lifetimes. Their mean would depend on the grid.
  const statistic = view.heading.startsWith("lifetime") ? "sum" : undefined;
  surface.watch(({ drawn }) => {
    if (!drawn) return;
    regions.add({ ...areaOf(surface.tool, drawn, regions.plane, everySlice.checked), statistic });
  });
  regions.watch(() =>
    surface.set({
      shapes: regions.areas.map((area) => shapeOf(area, regions.plane)).filter(Boolean),
    }),
  );
  const element = h(
    "div.row.compact",
    choice,
    view.sliders.length > 0 && h("label.inline", everySlice, "On every slice"),
  );
  return { element, show: ({ mean }) => regions.set({ plane: mean }) };
}
