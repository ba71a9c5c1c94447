// The two lists of files that make training data, and the items that they pair up into.

import { post } from "../api.js";
import { h, put } from "../dom.js";
import { count } from "../format.js";
import { gallery, nameOf } from "../gallery.js";
import { warnings } from "../warnings.js";
import { failure, smallButton } from "../widgets.js";
import { inFormWords } from "../wording.js";
import { arrayRequest } from "./array-choice.js";
import { dropZone } from "./drop.js";
import { showError } from "./faults.js";
import { byName, fileList, uploadEach } from "./file-list.js";
import { field } from "./form.js";

const MOST_NAMED = 5;

/** One for the file, or one for each file in a zip. */
function entriesOf(file) {
  const { name, members } = file.arrays[0];
  if (file.arrays.length > 1 || members.length < 2) return [{ ...file, file }];
  const entry = (member, index) => ({
    name: member,
    select: `${name}/${member}`,
    warnings: index ? [] : file.warnings,
    file,
  });
  return members.map(entry);
}

function filesField(path, label, hint, onChange) {
  let entries = [];
  let arrival = Promise.resolve();
  const zone = dropZone({
    multiple: true,
    invitation: ["Drop files, or browse", "Single files, stacks or a zip"],
    onFiles: (given) => (arrival = arrival.then(() => receive(given))),
  });
  const list = fileList(`${label}, in order`, (entry) =>
    show(entries.filter((one) => one !== entry)),
  );
  const arrayName = h("input", {
    type: "text",
    placeholder: "Name of the array in each file",
    "aria-label": `Array for: ${label}`,
    hidden: true,
    onchange: onChange,
  });
  const clear = Object.assign(
    smallButton("Remove all", () => show([])),
    { hidden: true },
  );

  function show(now) {
    entries = now.toSorted((a, b) => byName(a.file, b.file));
    zone.show(entries.length > 0 && count(entries.length, "file"), "Drop more to add them");
    list.show(entries);
    clear.hidden = entries.length === 0;
    arrayName.hidden = !entries.some(({ file }) => file.arrays.length > 1);
    onChange();
  }

  /** All or none: with one file missing, the pairs after it would be wrong. */
  async function receive(given) {
    showError(element, "");
    const { received, refused } = await uploadEach(given, zone.show);
    show(refused.length ? entries : [...entries, ...received.flatMap(entriesOf)]);
    if (!refused.length) return undefined;
    const refusal = new Error(`None of these files was added. ${refused.join(" ")}`);
    showError(element, refusal.message);
    return refusal;
  }

  /** A zip that has lost none of its files is sent whole. */
  function arrays() {
    const select = (!arrayName.hidden && arrayName.value.trim()) || undefined;
    return [...Map.groupBy(entries, ({ file }) => file)].flatMap(([file, kept]) =>
      kept.length === entriesOf(file).length
        ? arrayRequest(file, file.arrays.length > 1 ? select : undefined)
        : kept.map((entry) => arrayRequest(file, entry.select)),
    );
  }

  async function read() {
    const failure = await arrival;
    arrival = Promise.resolve(); // Said once. The files that were there before still count.
    if (failure) throw failure;
    return entries.length ? arrays() : undefined;
  }

  /** The entry that is just this side of an item. A slice of a stack has none. */
  const entryOf = ({ array }) =>
    !array.slices &&
    entries.find(
      ({ file, select = array.select }) => file.id === array.file && select === array.select,
    );
  const takeOut = (side) => show(entries.filter((one) => one !== entryOf(side)));

  const body = [zone.element, list.element, arrayName, clear];
  const element = field({ path, label, hint, input: zone.input, body, read });
  return Object.assign(element, { arrays, entryOf, takeOut });
}

function mismatch(unpaired, lone) {
  const named = lone.slice(0, MOST_NAMED).map((item) => {
    const [side, other] = item.truth ? ["truth", "measurement"] : ["measurement", "truth"];
    return `The ${side} ${nameOf(item)} has no ${other}.`;
  });
  if (unpaired > named.length) named.push(`So it is with ${unpaired - named.length} more.`);
  const cause = lone.length
    ? named.join(" ")
    : `One list has ${count(unpaired, "item")} more than the other. The names do not tell which, so these pairs may be wrong.`;
  return failure("The lists do not match", `${cause} Add what is missing, or take it out.`);
}

function pairing({ items, count: total, unpaired, lone, warnings: remarks }, fields) {
  const sidesOf = (item) => Object.keys(fields).filter((side) => item[side]);
  const takeOut = (item) =>
    (!unpaired || lone.length > 0) &&
    sidesOf(item).every((side) => fields[side].entryOf(item[side])) &&
    smallButton(
      "Take out",
      () => sidesOf(item).forEach((side) => fields[side].takeOut(item[side])),
      `Take out the item ${nameOf(item)}`,
    );
  const noun = !unpaired && items[0].measurement && items[0].truth ? "pair" : "item";
  const shown = total > items.length ? `, of which the first ${items.length} are shown` : "";
  return [
    h("h3", { "aria-live": "polite" }, count(total, noun) + shown),
    unpaired > 0 && mismatch(unpaired, lone),
    warnings(remarks),
    gallery(items, "What the training will see", takeOut),
  ];
}

/** The two lists of a dataset, under `prefix`. */
export function itemFields(prefix) {
  const preview = h("div.stack");
  let latest = null;
  async function update() {
    const lists = { measurements: fields.measurement.arrays(), truths: fields.truth.arrays() };
    latest = lists;
    await null; // The other half of a pair may be about to go too.
    if (latest !== lists) return;
    const content =
      lists.measurements.length + lists.truths.length > 0 &&
      (await post("/page/pairing", lists).then(
        (found) => pairing(found, fields),
        ({ message }) => failure("They cannot be paired", inFormWords(message)),
      ));
    if (latest === lists) put(preview, content);
  }
  const fields = {
    measurement: filesField(
      `${prefix}measurements`,
      "Measurements",
      "What the instrument recorded.",
      update,
    ),
    truth: filesField(`${prefix}truths`, "Truths", "Sharp, clean examples of your scenes.", update),
  };
  return [
    h("div.fields", Object.values(fields)),
    h("p.hint", "Either is enough. Give both, and they are paired by name, or else in this order."),
    preview,
  ];
}
