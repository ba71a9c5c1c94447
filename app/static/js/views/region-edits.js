// Changes to a list of regions. Each is a function of the list, so that it can be made on top of
// what someone else has changed meanwhile.

const outlineOf = ({ box, ellipse, outline, within, roi, labels, weights }) =>
  JSON.stringify([box, ellipse, outline, within, roi, labels, weights]);

/** A name alone will not do, since a later region can take that of one that was removed. */
export const isSame = (a, b) => Boolean(a) && a.name === b.name && outlineOf(a) === outlineOf(b);

export const asBackground = ({ statistic, minus, per_slice: perSlice, ...area }) => area;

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

export const renaming = (area, wanted) => (areas) => {
  const [place, name] = [placeOf(areas, area), freeName(areas, wanted)];
  return areas
    .with(place, { ...areas[place], name })
    .map((one) => (isSame(one.minus, area) ? { ...one, minus: { ...one.minus, name } } : one));
};

/** What it was subtracted from gets its own value back. */
export const removing = (area) => (areas) =>
  areas
    .toSpliced(placeOf(areas, area), 1)
    .map((one) => (isSame(one.minus, area) ? { ...one, minus: undefined } : one));

/** `background` is the listed region to subtract, if any. */
export const taking = (area, statistic, background) => (areas) => {
  const place = placeOf(areas, area);
  const minus = background && asBackground(areas[placeOf(areas, background)]);
  return areas.with(place, { ...areas[place], statistic, minus });
};
