// A region that was measured in each slice of a series, as a curve with its band.

import { h } from "../dom.js";
import { exactPercent, plusMinus, sentence } from "../format.js";
import { chart } from "../plots/chart.js";
import { isChannel, spacingOf } from "../plots/places.js";

const LEAST_SLICES = 4;

/** The axis along which the slices follow each other, if there is just one. */
function seriesOf({ sliders, shape }) {
  const [slider, ...others] = sliders.filter(({ link }) => link.startsWith("stack"));
  const isSeries = slider && !others.length && !isChannel(slider);
  return isSeries && shape[slider.axis] >= LEAST_SLICES ? slider : null;
}

export const isSeries = (view) => Boolean(seriesOf(view));

function curve(name, rows, view, level) {
  const { axis, label } = seriesOf(view);
  const spacing = spacingOf(view, axis);
  const x = rows.map((_, index) => (spacing ? spacing.start + index * spacing.step : index + 1));
  const column = (key) => rows.map((row) => row[key]);
  const plot = chart(name, {
    xLabel: spacing ? `${label}, ${spacing.unit}` : label,
    counted: !spacing,
    describe: (i) => `${plusMinus(rows[i].estimate, rows[i].std)} in slice ${i + 1}`,
  });
  const interval = `${exactPercent(level)} interval`;
  plot.show([
    { x, y: column("lower"), upper: column("upper"), style: "band", label: interval },
    { x, y: column("estimate"), style: "main", label: sentence(rows[0].statistic || "value") },
  ]);
  return plot.element;
}

/** `values` are the rows that belong to no single area. */
export function regionCurves(areas, values, view, level) {
  const series = seriesOf(view);
  const curves = areas.map(({ name, per_slice: perSlice }) => {
    const rows = values.filter((row) => row.name.startsWith(`${name}, slice `));
    const isWhole = series && perSlice && rows.length === view.shape[series.axis];
    return isWhole && curve(name, rows, view, level);
  });
  return curves.some(Boolean) && h("div.stack", curves);
}
