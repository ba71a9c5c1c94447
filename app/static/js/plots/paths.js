// SVG paths through any number of samples. `toX` and `toY` give pixels, or NaN for a gap.

/** Unbroken runs of points. Those in one column of pixels become one, with their extremes. */
function runs(x, first, second, toX, toY) {
  const found = [[]];
  for (let i = 0; i < x.length; i++) {
    const [across, a, b] = [toX(x[i]), toY(first[i]), toY(second[i])];
    const run = found.at(-1);
    const last = run.at(-1);
    if (!Number.isFinite(across + a + b)) {
      if (last) found.push([]);
    } else if (last && Math.floor(last.across) === Math.floor(across)) {
      last.top = Math.min(last.top, a, b);
      last.bottom = Math.max(last.bottom, a, b);
    } else run.push({ across, top: Math.min(a, b), bottom: Math.max(a, b) });
  }
  return found.filter((run) => run.length);
}

const at = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

export function linePath({ x, y }, toX, toY) {
  const both = ({ across, top, bottom }) => `${at(across, top)} ${at(across, bottom)}`;
  return runs(x, y, y, toX, toY)
    .map((run) => `M${run.map(both).join(" ")}`)
    .join("");
}

export function dotsPath({ x, y }, toX, toY) {
  return runs(x, y, y, toX, toY)
    .flat()
    .map(({ across, top }) => `M${at(across, top)}h0`)
    .join("");
}

export function bandPath({ x, y, upper }, toX, toY) {
  const around = (run) => [
    ...run.map(({ across, top }) => at(across, top)),
    ...run.toReversed().map(({ across, bottom }) => at(across, bottom)),
  ];
  return runs(x, y, upper, toX, toY)
    .map((run) => `M${around(run).join(" ")}z`)
    .join("");
}
