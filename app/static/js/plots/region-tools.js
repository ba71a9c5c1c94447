// The choice of what a drag on the estimate draws, and the regions that are shown on it.

import { h } from "../dom.js";
import { segments } from "../forms/fields.js";
import { areaOf, shapeOf, shapesOfEdges } from "./areas.js";
import { indexOf } from "./planes.js";

const ON_A_PICTURE = { look: "Profile", box: "Box", ellipse: "Ellipse", outline: "Outline" };
const ON_A_CURVE = { look: "Zoom", span: "Span" };

/** Only the service can read the regions of a file, so those appear once it has traced them. */
function showRegions(regions, surface) {
  let [asked, traced] = ["", []];
  async function show() {
    const { areas, inFiles, plane } = regions;
    const wanted = JSON.stringify([inFiles, plane.at]);
    const isNew = wanted !== asked;
    if (isNew) [asked, traced] = [wanted, []];
    const drawn = areas.map((area) => shapeOf(area, plane)).filter(Boolean);
    surface.set({ shapes: [...traced, ...drawn] });
    if (!(isNew && inFiles.length)) return;
    const found = await regions.trace(inFiles, indexOf(plane));
    if (wanted !== asked) return;
    traced = found.flatMap((one) => shapesOfEdges(one, plane));
    show();
  }
  regions.watch(show);
}

/**
 * `surface` is the estimate's lens or axis. `regions` has `areas`, those of them `inFiles`, `add`
 * and `trace`, and gets `plane`.
 */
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
  showRegions(regions, surface);
  const element = h(
    "div.row.compact",
    choice,
    view.sliders.length > 0 && h("label.inline", everySlice, "On every slice"),
  );
  return { element, show: ({ mean }) => regions.set({ plane: mean }) };
}
