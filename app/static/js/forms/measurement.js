// The measurement's field, with its picture, and the instrument that its file suggests.

import { doubles, get, url } from "../api.js";
import { h, put } from "../dom.js";
import { viewer } from "../plots/viewer.js";
import { failure, smallButton } from "../widgets.js";
import { labelled, more, text } from "./fields.js";
import { fileField } from "./file.js";
import { fill, setValue } from "./form.js";
import { suggestion } from "./suggestion.js";

async function sourceOf({ file, ...choice }) {
  const [path, query] = [url`/page/files/${file}`, new URLSearchParams(choice)];
  return {
    view: await get(`${path}?${query}`),
    path: `${path}/plane?${query}&at=`,
    inColour: true,
  };
}

async function firstCurve({ view, path }) {
  if (view.drawn.length > 1) return null;
  const at = view.shape.map((_, axis) => (axis === view.drawn[0] ? "x" : 0));
  const both = await doubles(path + at.join());
  return both.subarray(0, both.length / 2);
}

/** The field announces `suggested` once it has looked at a file, and has a curve's `axis`. */
export function measurementFields() {
  const file = fileField("measurement", "Measurement file", {
    main: true,
    invitation: [
      "Drop a measurement here, or browse",
      "TIFF, CZI, ND2, LIF, PTU, SDT, HDF5, MAT, DICOM, FITS, CSV and more. Several files run as a batch",
    ],
  });
  file.querySelector("label").classList.add("unseen");
  const axes = labelled(text, "measurement", "axes", {
    optional: true,
    placeholder: "ZYX",
    hint: "A letter for each axis of the file, in order: Z, Y and X for space, C for channels, T for time, A for angles.",
  });
  const [preview, naming] = [
    h("div"),
    Object.assign(more("Name its axes", axes), { hidden: true }),
  ];
  let [latest, looking] = [null, null];
  async function look(array) {
    [latest, file.axis] = [array, ""];
    put(preview);
    naming.hidden = !array;
    setValue(axes, undefined);
    if (!array) return;
    try {
      const input = await sourceOf(array);
      const detail = suggestion(file.described(), await firstCurve(input));
      if (latest !== array) return;
      file.axis = input.view.heading;
      file.dispatchEvent(new CustomEvent("suggested", { detail }));
      const content = await viewer({ input }, [["input", "As it was read"]]);
      if (latest === array) put(preview, content);
    } catch (error) {
      if (latest === array) put(preview, failure("It cannot be shown", error.message));
    }
  }
  file.addEventListener("chosen", ({ detail: array }) => (looking = look(array)));
  /** Takes a request's measurement, and resolves once the file has made its suggestion. */
  file.show = async (array) => {
    await setValue(file, array && { file: array.file, select: array.select });
    await looking;
    setValue(axes, array?.axes);
    naming.open ||= Boolean(array?.axes);
  };
  return { file, elements: [file, preview, naming] };
}

/** Fills the instrument's fields as a file suggests, unless a person has. Then it only offers to. */
export function followSuggestions(file, instrument) {
  const note = h("div.notice.plain", { role: "status", hidden: true });
  let [isTouched, isFilled] = [false, false];
  // Filling raises no `input`.
  for (const type of ["input", "drop"]) instrument.addEventListener(type, () => (isTouched = true));
  instrument.addEventListener("click", ({ target }) => (isTouched ||= target.matches("button")));

  async function take({ operator, because }) {
    await fill(instrument, { operator });
    [isTouched, isFilled] = [false, Boolean(because)];
    put(note, h("strong", "Filled in from the file"), because).hidden = !because;
  }
  file.addEventListener("suggested", ({ detail: found }) => {
    note.hidden = true;
    if (!isTouched && (found || isFilled)) take(found ?? { operator: {} });
    else if (found && found.operator.kind !== instrument.chosen()) {
      const offer = h(
        "div.row",
        smallButton("Fill the form in from it", () => take(found)),
      );
      put(note, h("strong", "The file suggests another instrument"), found.because, offer).hidden =
        false;
    }
  });
  return note;
}
