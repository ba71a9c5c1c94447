// Describing an instrument, with only the fields that its kind needs.

import { findNamed, post } from "../api.js";
import { ask } from "../widgets.js";
import { valueInWords } from "../wording.js";
import { labelled, named, numbers, repeated, select } from "./fields.js";
import { fileField } from "./file.js";
import { blurFields } from "./kinds/blur.js";
import { decayFields } from "./kinds/decay.js";
import { kSpaceFields } from "./kinds/kspace.js";
import { abelFields, tomographyFields } from "./kinds/projection.js";
import { watch } from "./kinds/stated.js";

const DIMENSIONS = [
  ["", "A picture or a signal"],
  ["1", "Many signals"],
  ["3", "A volume"],
];
const COMPOSED = [
  ["chain", "Several things, one after another", "step"],
  ["channels", "Something else in each channel or colour", "channel"],
];

function matrixFields(at, sibling) {
  return [
    fileField(`${at}.matrix`, "Matrix", { sibling, hint: "One row for each measured sample." }),
    labelled(numbers, at, "shape", { optional: true, placeholder: "64 x 64" }),
    fileField(`${at}.axis`, "What its columns stand for", {
      sibling,
      optional: true,
      hint: "One number for each. They become the result's axis.",
    }),
  ];
}

function nameChannels(list, sibling) {
  watch(list, sibling, () =>
    list.querySelectorAll(":scope > * > fieldset > legend").forEach((legend, index) => {
      const name = sibling.described()?.channels[index]?.name;
      legend.textContent = `Channel ${index + 1}${name ? `: ${name}` : ""}`;
    }),
  );
}

/** `sibling` is the measurement's field, whose file may hold the instrument's arrays too. */
export function describedInstrument(sibling, at = "operator", inside = []) {
  const mask = fileField(`${at}.mask`, "Mask", {
    sibling,
    hint: "Not zero where a sample was measured.",
  });
  const dimensions = labelled(select, at, "dimensions", DIMENSIONS, { parse: Number });
  const seesRecording = Boolean(sibling) && !inside.includes("chain");
  const composed = COMPOSED.filter(([kind]) => !inside.includes(kind)).map(
    ([kind, label, noun]) => {
      const fieldsOf = (path) => describedInstrument(sibling, path, [...inside, kind]);
      const list = repeated(`${at}.operators`, noun, fieldsOf, { least: 2 });
      if (kind === "channels" && sibling) nameChannels(list, sibling);
      return [kind, label, list];
    },
  );
  const element = select(`${at}.kind`, "What it does", [
    ["convolution", "Blurs: a microscope, camera or spectrometer", blurFields(at, sibling)],
    ["tomography", "Projects: CT and other tomography", tomographyFields(at, sibling)],
    ["fourier", "Samples k-space: MRI", kSpaceFields(at, sibling)],
    ["decay", "Records a decay: lifetimes, T1 or T2", decayFields(at, sibling)],
    ["abel", "Projects something with an axis of symmetry (Abel)", abelFields(at, seesRecording)],
    ["mask", "Misses some samples", mask],
    ["identity", "Only adds noise", dimensions],
    ["matrix", "Anything linear, given as a matrix", matrixFields(at, sibling)],
    ...composed,
  ]);
  const control = element.querySelector("select");
  control.addEventListener("change", () => composed.find(([k]) => k === control.value)?.[2].fill());
  return element;
}

/** `source` is {operator} or {from_job}. False if the user keeps the one that has that name. */
export async function saveInstrument(name, source) {
  const text = "Later jobs and schedules that name it will use this one. Past jobs keep their own.";
  const isTaken = await findNamed("/v1/operators", name);
  if (isTaken && !(await ask(`Replace the instrument ${name}?`, text, "Replace"))) return false;
  return post("/v1/operators", { name, ...source });
}

export function savedInstrument() {
  const element = named("operator", "Saved instrument", "None is saved yet. Describe one first.");
  const option = ({ name, operator: { kind, calibration } }) => [
    name,
    `${name} (${valueInWords(kind)}${calibration?.length ? ", calibrated" : ""})`,
  ];
  return Object.assign(element, { list: (operators) => element.offer(operators.map(option)) });
}
