// A field for many files, kept in the order that the service gives the files of a zip.

import { upload } from "../api.js";
import { h, put } from "../dom.js";
import { count, shape } from "../format.js";
import { dropZone } from "./drop.js";
import { field, showError } from "./form.js";

const parts = (name) => name.toLowerCase().split(/([0-9]+)/);
const compare = (a, b) => (a > b) - (a < b);

/** f2 before f10. */
function byName(first, second) {
  const [a, b] = [parts(first), parts(second)];
  for (let i = 0; i < Math.min(a.length, b.length); i++) {
    const order = i % 2 ? compare(BigInt(a[i]), BigInt(b[i])) : compare(a[i], b[i]);
    if (order) return order;
  }
  return a.length - b.length || compare(first, second);
}

export function filesField(path, label, hint) {
  let files = [];
  let arrival = Promise.resolve();
  const zone = dropZone({
    multiple: true,
    invitation: ["Drop files, or browse", "Single files, stacks or a zip"],
    onFiles: (given) => (arrival = arrival.then(() => receive(given))),
  });
  const list = h("ol.file-list", { tabindex: 0, "aria-label": `${label}, in order` });
  const arrayName = h("input", {
    type: "text",
    placeholder: "Name of the array in each file",
    "aria-label": `Array for: ${label}`,
  });
  const clear = h("button.small", { type: "button", onclick: () => show([]) }, "Remove all");

  function show(now) {
    files = now.sort((a, b) => byName(a.name, b.name));
    zone.show(files.length > 0 && count(files.length, "file"), "Drop more to add them");
    const entry = ({ name, shape: sizes, warnings }) =>
      h("li", [`${name} (${shape(sizes)})`, ...warnings.map(({ message }) => message)].join(". "));
    put(list, files.map(entry));
    list.hidden = clear.hidden = files.length === 0;
    arrayName.hidden = !files.some(({ arrays }) => arrays.length > 1);
  }

  /** All or none: with one file missing, the pairs after it would be wrong. */
  async function receive(given) {
    const received = [];
    showError(element, "");
    for (const file of given) {
      zone.show(`Uploading ${received.length + 1} of ${given.length}`, file.name);
      try {
        received.push(await upload(file, () => {}));
      } catch (error) {
        const refusal = new Error(`None of these files was added. ${file.name}: ${error.message}`);
        show(files);
        showError(element, refusal.message);
        return refusal;
      }
    }
    show([...files, ...received]);
  }

  async function read() {
    const failure = await arrival;
    arrival = Promise.resolve(); // Said once. The files that were there before still count.
    if (failure) throw failure;
    const select = (!arrayName.hidden && arrayName.value.trim()) || undefined;
    return files.length ? files.map(({ id }) => ({ file: id, select })) : undefined;
  }

  const body = [zone.element, list, arrayName, clear];
  const element = field({ path, label, hint, input: zone.input, body, read });
  show([]);
  return element;
}

/** The two lists of a dataset, under `prefix`. */
export function itemFields(prefix) {
  return [
    h(
      "div.fields",
      filesField(`${prefix}measurements`, "Measurements", "What the instrument recorded."),
      filesField(`${prefix}truths`, "Truths", "Sharp, clean examples of your scenes."),
    ),
    h("p.hint", "Either is enough. Give both, and they are paired by name, or else in this order."),
  ];
}
