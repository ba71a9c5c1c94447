// Uploading several files, and listing them so that one can be taken out.

import { upload } from "../api.js";
import { h, putAgain } from "../dom.js";
import { shape } from "../format.js";
import { smallButton } from "../widgets.js";
import { inFormWords } from "../wording.js";

const parts = (name) => name.toLowerCase().split(/([0-9]+)/);
const compare = (a, b) => (a > b) - (a < b);

/** f2 before f10, as the service orders the files of a zip. */
export function byName({ name: first }, { name: second }) {
  const [a, b] = [parts(first), parts(second)];
  for (let i = 0; i < Math.min(a.length, b.length); i++) {
    const order = i % 2 ? compare(BigInt(a[i]), BigInt(b[i])) : compare(a[i], b[i]);
    if (order) return order;
  }
  return a.length - b.length || compare(first, second);
}

/** Each in turn. `report` gets a name and a stage, and ends the uploads by returning false. */
export async function uploadEach(given, report) {
  const [received, refused] = [[], []];
  for (const [index, file] of given.toSorted(byName).entries()) {
    const place = given.length > 1 ? `, ${index + 1} of ${given.length}` : "";
    const onProgress = (share) =>
      report(file.name, (share < 1 ? `Uploading, ${Math.floor(100 * share)}%` : "Reading") + place);
    if (onProgress(0) === false) break;
    try {
      received.push(await upload(file, onProgress));
    } catch ({ message }) {
      refused.push((given.length > 1 ? `${file.name}: ` : "") + inFormWords(message));
    }
  }
  return { received, refused };
}

/** `show` takes entries with a `name`, and perhaps a `shape` and `warnings`. */
export function fileList(label, onRemove) {
  const element = h("ol.file-list", { "aria-label": label, hidden: true });
  const row = (entry) => {
    const { name, shape: sizes, warnings = [] } = entry;
    const remarks = warnings.map(({ message }) => inFormWords(message));
    const text = [sizes ? `${name} (${shape(sizes)})` : name, ...remarks];
    const remove = smallButton("Take out", () => onRemove(entry), `Take out ${name}`);
    return h("li", h("span", text.join(". ")), remove);
  };
  const show = (entries) => (putAgain(element, entries.map(row)).hidden = entries.length === 0);
  return { element, show };
}
