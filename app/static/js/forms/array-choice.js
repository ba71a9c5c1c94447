// Which array of a file, or which columns of a table, a field means.

import { shape } from "../format.js";

const MOST_COLUMNS = 64;

export const mainArray = ({ arrays, shape: sizes }) =>
  arrays.find((array) => `${array.shape}` === `${sizes}`) ?? arrays[0];

export const arrayIn = (file, select) =>
  file.arrays.find(({ name }) => name === select) ?? mainArray(file);

/** As a request names it. A picture's transparency is no measurement, so it is left out. */
export function arrayRequest(file, select) {
  const { axes, shape: sizes } = arrayIn(file, select);
  const hasAlpha = axes.endsWith("S") && [2, 4].includes(sizes.at(-1));
  return { file: file.id, ...(select && { select }), ...(hasAlpha && { drop_alpha: true }) };
}

/** A decay takes a Horiba table's times by itself. */
export const choosable = ({ arrays }) =>
  arrays.filter(({ name }, index) => !index || name !== "channel_times");

/** What can be selected in a file, as [select, label]. A measurement may be several signals. */
export function choicesIn(file, isMeasurement) {
  const arrays = choosable(file);
  if (arrays.length > 1) {
    const each = arrays.map((array) => [array.name, `${array.name} (${shape(array.shape)})`]);
    return isMeasurement ? each : [["", "Choose an array"], ...each];
  }
  const { columns } = arrays[0];
  if (columns.length < 3) return [];
  const column = (name, index) => [name || String(index), `Column ${name || index + 1}`];
  const single = columns.length > MOST_COLUMNS ? [] : columns.map(column);
  const every = isMeasurement ? [["*", "The whole table: every signal column"]] : [];
  const choices = [["", "As it was read"], ...every, ...single];
  return choices.length > 1 ? choices : [];
}
