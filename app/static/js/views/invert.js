// Invert: a measurement and an instrument go in, and a job comes out.

import { all, get, post, url } from "../api.js";
import { h, put } from "../dom.js";
import {
  checkbox,
  more,
  named,
  number,
  repeated,
  segments,
  select,
  side,
  text,
  toNumber,
} from "../forms/fields.js";
import { fileField } from "../forms/file.js";
import { form, part, valueOf } from "../forms/form.js";
import { describedInstrument, savedInstrument } from "../forms/instrument.js";
import { noiseFields } from "../forms/noise.js";
import { viewer } from "../plots/viewer.js";
import { go } from "../router.js";
import { card, failure, heading } from "../widgets.js";
import { examples } from "./examples.js";

function preview(measurement, axes) {
  const element = h("div");
  let latest = null;
  measurement.addEventListener("chosen", async ({ detail: array }) => {
    latest = array;
    put(element);
    axes.hidden = !array;
    axes.querySelector("input").value = "";
    if (!array) return;
    const [path, select] = [url`/page/files/${array.file}`, url`select=${array.select ?? ""}`];
    const content = await get(`${path}?${select}`)
      .then((view) =>
        viewer({ input: { view, path: `${path}/plane?${select}&at=` } }, [
          ["input", "As it was read"],
        ]),
      )
      .catch((error) => failure("It cannot be shown", error.message));
    if (latest === array) put(element, content);
  });
  return element;
}

function toShare(written) {
  const share = toNumber(written) / 100;
  if (share > 0 && share < 1) return share;
  throw new Error("Give a percentage above 0 and below 100.");
}

function boundsFields() {
  const ends = [
    number("", "Least possible value", { optional: true }),
    number("", "Greatest possible value", { optional: true }),
  ];
  const read = () => {
    const bounds = ends.map((end) => valueOf(end) ?? null);
    return bounds.some((bound) => bound !== null) ? bounds : undefined;
  };
  return part("prior.bounds", read, side(ends));
}

function furtherMeasurement(path) {
  const file = fileField(`${path}.measurement`, "Its file");
  return [file, describedInstrument(file, `${path}.operator`), noiseFields(`${path}.noise`)];
}

function untrainedFields() {
  return h(
    "div.stack",
    select("prior.kind", "The scene is mostly", [
      ["tv", "Patches with sharp edges (total variation)"],
      ["tikhonov", "Smooth (Tikhonov)"],
      [
        "lp",
        "Something between",
        number("prior.beta", "Power β", {
          placeholder: "Estimated",
          hint: "From 1, for sharp edges, to 2, for smooth.",
        }),
      ],
    ]),
    checkbox("prior.nonnegative", "It cannot be negative"),
    boundsFields(),
    side(
      select("estimator", "Calculation", [
        ["", "Most probable scene"],
        ["posterior", "Full posterior (slow)"],
        ["analytic", "Quick look, no uncertainty"],
      ]),
      number("prior.gamma", "Smoothing strength γ", { placeholder: "Estimated" }),
    ),
  );
}

async function send({ name, ...request }) {
  if (name) await post("/v1/operators", { name, operator: request.operator });
  go(url`/jobs/${(await post("/v1/inversions", request)).id}`);
}

function build() {
  const measurement = fileField("measurement", "Measurement file", {
    main: true,
    invitation: [
      "Drop a measurement here, or browse",
      "TIFF, CZI, ND2, LIF, HDF5, MAT, DICOM, FITS, CSV and more",
    ],
  });
  const axes = more(
    "Name its axes",
    text("measurement.axes", "Axes", {
      optional: true,
      placeholder: "ZYX",
      hint: "A letter for each axis of the file, in order: Z, Y and X for space, C for channels, T for time, A for angles.",
    }),
  );
  axes.hidden = true;
  const [saved, savedForModel] = [savedInstrument(), savedInstrument()];
  const model = named("model", "Model", "There is no model yet. Make one under Train.");
  const saveAs = text("name", "Save this instrument as", {
    optional: true,
    hint: "For next time. A name in use is replaced.",
  });
  const source = segments(
    "Source of the instrument",
    [
      ["describe", "Describe it", describedInstrument(measurement), saveAs],
      ["saved", "A saved one", saved],
      [
        "model",
        "A trained model",
        model,
        select("", "Measured with", [
          ["", "The instrument that it was trained for"],
          ["saved", "A saved instrument", savedForModel],
          ["describe", "An instrument that I describe", describedInstrument(measurement)],
        ]),
      ],
    ],
    { quiet: true },
  );
  const untrained = untrainedFields();
  source.addEventListener("change", () => (untrained.hidden = source.chosen() === "model"));
  const further = repeated("also", "measurement", furtherMeasurement, { first: 2 });
  const level = number("level", "Interval, %", { placeholder: "90", parse: toShare });

  const fields = form("Invert", send, (submit) =>
    h(
      "div.columns",
      card("Measurement", measurement, preview(measurement, axes), axes),
      card(
        "Instrument",
        source,
        more("Noise and other options", noiseFields(), untrained, level),
        more("More measurements of this scene", further),
        submit,
      ),
    ),
  );
  measurement.querySelector("label").classList.add("unseen");
  measurement.closest(".card").classList.add("sticky");
  const lead =
    "Get back the thing that you measured, with a map of how sure it is. Try an example, or bring your own.";

  async function update(wantedModel) {
    const [models, operators] = await Promise.all([all("/v1/models"), all("/v1/operators")]);
    const labels = models.flatMap(({ name, current, versions }) => [
      [name, `${name} (current: version ${current})`],
      ...versions
        .filter(({ version }) => version !== current)
        .map(({ version }) => [`${name}@${version}`, `${name}, version ${version}`]),
    ]);
    model.offer(labels, wantedModel);
    for (const one of [saved, savedForModel]) one.list(operators);
    if (wantedModel) source.choose("model");
  }
  return {
    element: h("div.view", heading("Invert a measurement", lead), examples(), fields),
    update,
  };
}

// Built once, so that its files and numbers are still there on coming back from a result.
let kept = null;

export async function invert({ parameters }) {
  kept ??= build();
  await kept.update(parameters.get("model") ?? undefined);
  return kept.element;
}
