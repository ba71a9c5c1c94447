// A field for one array of one file. The file is uploaded as soon as it is chosen.

import { upload } from "../api.js";
import { h, put } from "../dom.js";
import { shape } from "../format.js";
import { warnings } from "../warnings.js";
import { dropZone } from "./drop.js";
import { field, showError } from "./form.js";

const MOST_COLUMNS = 64;

/** What can be selected in a file, as [select, label]. */
function choicesIn({ arrays }) {
  if (arrays.length > 1) {
    return arrays.map((array) => [array.name, `${array.name} (${shape(array.shape)})`]);
  }
  const { columns } = arrays[0];
  if (columns.length < 3 || columns.length > MOST_COLUMNS) return [];
  const column = (name, index) => [name || String(index), `Column ${name || index + 1}`];
  return [["", "The whole table"], ...columns.map(column)];
}

/**
 * `sibling` is a field whose file may hold this array too, as a scan holds its angles.
 * The `main` field is large, and starts with a file's largest array, which the user then sees.
 */
export function fileField(path, label, { hint, optional, main, sibling, invitation } = {}) {
  let file = null;
  let borrowed = false;
  let latest = null;
  let arrival = Promise.resolve();
  const zone = dropZone({
    large: main,
    invitation: invitation ?? ["Drop a file, or browse"],
    onFiles: (files) => (arrival = receive(files)),
  });
  const chooser = h("select", { "aria-label": `Array for: ${label}`, onchange: announce });
  const remarks = h("div.stack");
  const small = (text, onclick) => h("button.small", { type: "button", onclick }, text);
  const borrow = small("Take it from the measurement's file", () => {
    use(sibling.file());
    borrowed = true;
    chooser.focus();
  });
  const clear = small("Remove", () => {
    use(null);
    zone.input.focus();
  });

  function chosen() {
    if (!file || (file.arrays.length > 1 && !chooser.value)) return undefined;
    return chooser.value ? { file: file.id, select: chooser.value } : { file: file.id };
  }

  function announce() {
    const array = file?.arrays.find(({ name }) => name === chooser.value) ?? file?.arrays[0];
    const facts = chosen() ? [shape(array.shape), array.dtype, array.unit] : ["Several arrays"];
    zone.show(file && (file.name || "A file"), facts.filter(Boolean).join(" · "));
    element.dispatchEvent(new CustomEvent("chosen", { detail: chosen() }));
  }

  function offerButtons() {
    borrow.hidden = !(sibling?.file()?.arrays.length > 1) || sibling.file() === file;
    clear.hidden = !(optional && file);
  }

  function use(description) {
    [file, borrowed, latest] = [description, false, null];
    arrival = Promise.resolve();
    const choices = file ? choicesIn(file) : [];
    if (file?.arrays.length > 1 && !main) choices.unshift(["", "Choose an array"]);
    put(
      chooser,
      choices.map(([value, text]) => h("option", { value }, text)),
    );
    if (file?.arrays.length > 1 && main) {
      chooser.value = file.arrays.find((array) => `${array.shape}` === `${file.shape}`).name;
    }
    chooser.hidden = choices.length === 0;
    put(remarks, warnings(file?.warnings)).hidden = !file?.warnings.length;
    showError(element, "");
    offerButtons();
    announce();
  }

  /** The next scan must not silently keep the flat field of the one before. */
  function followSibling() {
    const [next, name] = [sibling.file(), chooser.value];
    if (borrowed && next && next !== file) {
      const hasIt = next.arrays.length > 1 && next.arrays.some((array) => array.name === name);
      use(hasIt ? next : null);
      if (hasIt) [borrowed, chooser.value] = [true, name];
      announce();
    }
    offerButtons();
  }

  /** Resolves with what went wrong, if anything did. A later file overtakes an earlier one. */
  async function receive(files) {
    use(null);
    const [given] = (latest = files);
    try {
      if (files.length > 1) throw new Error("Give one file here. For a stack, zip them first.");
      const description = await upload(given, (share) => {
        const stage = share < 1 ? `Uploading, ${Math.floor(100 * share)}%` : "Reading";
        if (latest === files) zone.show(given.name, stage);
      });
      if (latest === files) use(description);
    } catch (error) {
      if (latest !== files) return undefined;
      zone.show();
      showError(element, error.message);
      clear.hidden = !optional;
      return error;
    }
  }

  async function read() {
    const failure = await arrival;
    if (failure) throw failure;
    if (file && !chosen()) throw new Error("Choose one of the file's arrays.");
    if (!file && !optional) throw new Error("Choose a file.");
    return chosen();
  }

  const body = [zone.element, chooser, remarks, borrow, clear];
  const element = field({ path, label, hint, optional, input: zone.input, body, read });
  sibling?.addEventListener("chosen", followSibling);
  use(null);
  return Object.assign(element, { file: () => file });
}
