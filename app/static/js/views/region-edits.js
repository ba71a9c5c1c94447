// Changes to a list of regions. Each is a function of the list, so that it can be made on top of
// what someone else has changed meanwhile.

const outlineOf = ({ box, ellipse, outline, within, roi, labels, weights }) =>
  JSON.stringify([box, ellipse, outline, within, roi, labels, weights]);

/** A name alone will not do, since a later region can take that of one that was removed. */
export const isSame = (a, b) => Boolean(a) && a.name === b.name && outlineOf(a) === outlineOf(b);

export const asBackground = ({ statistic, along, minus, over, per_slice: each, ...area }) => area;

function freeName(areas, stem, count = "") {
  const name = `${stem} ${count}`.trim();
  return areas.some((area) => area.name === name) ? freeName(areas, stem, (count || 1) + 1) : name;
}

function placeOf(areas, area) {
  const place = areas.findIndex((one) => isSame(one, area));
  if (place < 0) throw new Error(`${area.name} has been renamed or removed meanwhile.`);
  return place;
}

/** Without a `name`, it is numbered. */
export const adding = (area, name) => (areas) => [
  ...areas,
  { ...area, name: name ? freeName(areas, name) : freeName(areas, "Region", 1) },
];

/** Changes a region's background or divisor, if that is `area`. */
const whereUsed = (area, change) => (one) => ({
  ...one,
  ...(isSame(one.minus, area) && { minus: change(one.minus) }),
  ...(isSame(one.over, area) && { over: change(one.over) }),
});

export const renaming = (area, wanted) => (areas) => {
  const [place, name] = [placeOf(areas, area), freeName(areas, wanted)];
  return areas
    .with(place, { ...areas[place], name })
    .map(whereUsed(area, (used) => ({ ...used, name })));
};

/** What it was subtracted from, or what was divided by it, gets its own value back. */
export const removing = (area) => (areas) =>
  areas
    .toSpliced(placeOf(areas, area), 1)
    .map(whereUsed(area, () => undefined));

/** `minus` and `over` are the listed regions to subtract and to divide by, if any. */
export const taking =
  (area, { statistic, along, minus, over }) =>
  (areas) => {
    const place = placeOf(areas, area);
    const listed = (other) => other && asBackground(areas[placeOf(areas, other)]);
    const taken = { statistic, along, minus: listed(minus), over: listed(over) };
    return areas.with(place, { ...areas[place], ...taken });
  };
