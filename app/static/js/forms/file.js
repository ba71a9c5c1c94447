// A field for one array of one file. The file is uploaded as soon as it is chosen.

import { fileNames, get, url } from "../api.js";
import { h, put } from "../dom.js";
import { count, shape } from "../format.js";
import { warnings } from "../warnings.js";
import { smallButton } from "../widgets.js";
import { arrayIn, arrayRequest, choicesIn, choosable, mainArray } from "./array-choice.js";
import { dropZone } from "./drop.js";
import { showError } from "./faults.js";
import { fileList, uploadEach } from "./file-list.js";
import { field } from "./form.js";

/**
 * `sibling` is a field whose file may hold this array too, as a scan holds its angles. The request
 * then names no file, which means each measurement's own, in a batch or a saved instrument too.
 * The `main` field is large, takes several files, and starts with a file's largest array.
 */
export function fileField(path, label, { hint, optional, main, sibling, invitation } = {}) {
  let files = [];
  let [borrowed, typed, latest] = [false, null, null];
  let arrival = Promise.resolve();
  const zone = dropZone({
    large: main,
    multiple: main,
    invitation: invitation ?? ["Drop a file, or browse"],
    onFiles: (given) => (arrival = receive(given)),
  });
  const chooser = h("select", { "aria-label": `Array for: ${label}`, onchange: announce });
  const remarks = h("div.stack");
  const batch = fileList("Files of the batch", (file) => keep((one) => one !== file));
  const borrow = smallButton("Take it from the measurement's file", () => {
    use([sibling.files()[0]], "", true);
    chooser.focus();
  });
  const clear = smallButton("Remove", () => {
    use([]);
    zone.input.focus();
  });

  function chosen(file = files[0]) {
    if (!file || (choosable(files[0]).length > 1 && !chooser.value)) return undefined;
    return borrowed ? { select: chooser.value } : arrayRequest(file, chooser.value);
  }

  const described = () => (chosen() ? arrayIn(files[0], chooser.value) : undefined);

  function announce() {
    const [[file], array] = [files, described()];
    const facts = array ? [shape(array.shape), array.dtype, array.unit] : ["Several arrays"];
    const several = files.length > 1 && `${count(files.length, "file")}, first ${file.name}`;
    const name = borrowed ? "From each measurement's own file" : several || file?.name || "A file";
    zone.show(file && name, facts.filter(Boolean).join(" · "));
    element.dispatchEvent(new CustomEvent("chosen", { detail: chosen() }));
  }

  function offerButtons() {
    borrow.hidden = borrowed || !(sibling?.files()[0]?.arrays.length > 1);
    clear.hidden = !(optional && (files.length || typed));
  }

  function use(descriptions, select = "", isBorrowed = false) {
    [files, borrowed, typed, latest] = [descriptions, isBorrowed, null, null];
    arrival = Promise.resolve();
    const [file] = files;
    const choices = file ? choicesIn(file, main) : [];
    if (file && select && !choices.some(([value]) => value === select))
      choices.push([select, select]);
    put(
      chooser,
      choices.map(([value, text]) => h("option", { value }, text)),
    );
    chooser.value = select || (main && file?.arrays.length > 1 ? mainArray(file).name : "");
    chooser.hidden = choices.length === 0;
    const found = files.length === 1 && !borrowed ? file.warnings : [];
    put(remarks, warnings(found)).hidden = found.length === 0;
    batch.show(files.length > 1 ? files : []);
    showError(element, "");
    offerButtons();
    announce();
  }

  const keep = (isKept) => use(files.filter(isKept), chooser.value);

  /** If the next scan lacks the array, the field is empty again and says so when it is sent. */
  function followSibling() {
    const [[next], name] = [sibling.files(), chooser.value];
    if (borrowed && next && next !== files[0]) {
      if (next.arrays.some((array) => array.name === name)) use([next], name, true);
      else use([]);
    }
    offerButtons();
  }

  /** Resolves with what went wrong, if nothing is left. A later drop overtakes an earlier one. */
  async function receive(given) {
    use([]);
    latest = given;
    const report = (name, stage) => latest === given && zone.show(name, stage);
    const { received, refused } =
      main || given.length === 1
        ? await uploadEach(given, report)
        : { received: [], refused: ["Give one file here. For a stack, zip them first."] };
    if (latest !== given) return undefined;
    use(received);
    showError(element, (received.length && refused.length ? "Left out: " : "") + refused.join(" "));
    clear.hidden = !optional;
    return received.length ? undefined : new Error(refused.join(" "));
  }

  async function read() {
    const failure = await arrival;
    if (failure) throw failure;
    if (typed) return typed;
    if (files.length && !chosen()) throw new Error("Choose one of the file's arrays.");
    if (!files.length && !optional) throw new Error("Choose a file.");
    return chosen();
  }

  async function write(array) {
    const own = array?.select && !array.file && sibling?.files()[0];
    if (array?.file && !array.axes)
      return use([await get(url`/v1/files/${array.file}`)], array.select);
    use(own ? [own] : [], array?.select, Boolean(own));
    if (own || !array) return undefined;
    typed = array;
    offerButtons();
    return zone.show("As a program gave it", Array.isArray(array) ? "Numbers" : array.select);
  }

  const body = [zone.element, batch.element, chooser, remarks, borrow, clear];
  const behaviour = { read, write, accepts: (value) => value instanceof Object };
  const element = field({ path, label, hint, optional, input: zone.input, body, ...behaviour });
  sibling?.addEventListener("chosen", followSibling);
  use([]);
  return Object.assign(element, { files: () => files, described, chosen, keep });
}

/** A form that is kept may hold files that have been deleted since. */
export async function dropDeletedFiles(root) {
  const holding = [...root.querySelectorAll(".field")].filter((one) => one.files?.().length);
  const names = holding.length > 0 && (await fileNames());
  for (const one of holding) {
    const gone = one.files().filter(({ id }) => !names.has(id));
    if (!gone.length) continue;
    one.keep((file) => !gone.includes(file));
    showError(one, `Deleted from the service: ${gone.map(({ name }) => name).join(", ")}.`);
  }
}
