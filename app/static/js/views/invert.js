// Invert: a measurement and an instrument go in, and a job comes out.

import { all, post, url } from "../api.js";
import { h, put } from "../dom.js";
import { count } from "../format.js";
import { showError } from "../forms/faults.js";
import {
  labelled,
  more,
  named,
  number,
  percentage,
  repeated,
  segments,
  select,
  side,
  text,
} from "../forms/fields.js";
import { dropDeletedFiles, fileField } from "../forms/file.js";
import { form, setValue } from "../forms/form.js";
import { describedInstrument, savedInstrument, saveInstrument } from "../forms/instrument.js";
import { followSuggestions, measurementFields } from "../forms/measurement.js";
import { noiseFields, withNoiseKind } from "../forms/noise.js";
import { priorFields } from "../forms/prior.js";
import { go } from "../router.js";
import { card, heading } from "../widgets.js";
import { inFormWords } from "../wording.js";
import { examples } from "./examples.js";
import { batchAddress } from "./jobs.js";
import { fillFromInstrument, fillFromJob } from "./refill.js";

const LEAD =
  "Get back the thing that you measured, with a map of how sure it is. Try an example, or bring your own.";
const NO_FLAT =
  "operator.flat: the sample is darker than the air beside it, as in raw counts, and there is no " +
  "flat field. Say here what the values are.";
const CALIBRATE = [
  ["", "Unless a prior or a calculation is chosen"],
  ["true", "Yes"],
  ["false", "No"],
];

const ACROSS = [
  ["", "Unrelated"],
  ["T", "Alike in time: a time-lapse or a kinetic series"],
  ["YX", "Alike in place: a picture of decays"],
];

function furtherMeasurement(path) {
  const file = fileField(`${path}.measurement`, "Its file");
  return [file, describedInstrument(file, `${path}.operator`), noiseFields(`${path}.noise`)];
}

function withKinds({ prior, also, ...others }) {
  const kinds = { prior: prior && { kind: "auto", ...prior }, also: also?.map(withNoiseKind) };
  return { ...withNoiseKind(others), ...kinds };
}

/** Refuses as the service would, and also a raw scan with no flat field. It stores nothing. */
async function check(request) {
  const { warnings } = await post("/page/check", request);
  const isRaw = warnings.some(({ code }) => code === "logarithm_missing");
  if (isRaw && mayLackFlat(request.operator)) throw new Error(NO_FLAT);
}

const mayLackFlat = (operator) => operator?.kind === "tomography" && !("flat" in operator);

/** Files that are refused stay on the form, and the others leave it. */
async function sendBatch(measurement, requestFor) {
  const [started, refused] = [[], new Map()];
  for (const file of measurement.files()) {
    await post("/v1/inversions", requestFor(file)).then(
      (job) => started.push(job),
      (error) => refused.set(file, error),
    );
  }
  if (!started.length) throw [...refused.values()][0];
  if (!refused.size) return go(batchAddress(started));
  measurement.keep((file) => refused.has(file));
  const causes = [...refused].map(([{ name }, { message }]) => `${name}: ${inFormWords(message)}`);
  const others = `${count(started.length, "job")} started; see Jobs. Refused, and still here:`;
  return showError(measurement, `${others} ${causes.join(" ")}`);
}

/** What the form reads, as a request for one of its files. */
function requestOfFile(given, measurement, file) {
  const { axes } = given.measurement;
  const { drop_alpha: hasAlpha, ...array } = measurement.chosen(file);
  const dropAlpha = (hasAlpha && /s$/i.test(axes ?? "S")) || undefined;
  return withKinds({ ...given, measurement: { ...array, axes, drop_alpha: dropAlpha } });
}

/** `original` is the job that the form was filled in from. With its file, this is a rerun. */
async function send({ name, ...given }, measurement, saveAs, original) {
  const requestFor = (file) => requestOfFile(given, measurement, file);
  if (name || mayLackFlat(given.operator)) await check(requestFor());
  if (name) {
    if (!(await saveInstrument(name, { operator: given.operator }))) return;
    given.operator = name;
    setValue(saveAs, undefined);
  }
  if (measurement.files().length > 1) return sendBatch(measurement, requestFor);
  const isRerun = original?.file === given.measurement.file && (await jobExists(original.id));
  const route = isRerun ? url`/page/reruns/${original.id}` : "/v1/inversions";
  return go(url`/jobs/${(await post(route, requestFor())).id}`);
}

const jobExists = async (id) => (await all(url`/v1/jobs?search=${id}`)).some((job) => job.id === id);

const modelLabels = ({ name, current, versions }) => [
  [name, `${name} (current: version ${current})`],
  ...versions
    .filter(({ version }) => version !== current)
    .map(({ version }) => [`${name}@${version}`, `${name}, version ${version}`]),
];

function build() {
  const { file: measurement, elements } = measurementFields();
  const [saved, savedForModel] = [savedInstrument(), savedInstrument()];
  const described = describedInstrument(measurement);
  const model = named("model", "Model", "There is no model yet. Make one under Train.");
  const saveAs = text("name", "Save this instrument as", {
    optional: true,
    hint: "For next time.",
  });
  const measuredWith = select("", "Measured with", [
    ["", "The instrument that it was trained for"],
    ["saved", "A saved instrument", savedForModel],
    ["describe", "An instrument that I describe", describedInstrument(measurement)],
  ]);
  const source = segments(
    "Source of the instrument",
    [
      ["describe", "Describe it", followSuggestions(measurement, described), described, saveAs],
      ["saved", "A saved one", saved],
      ["model", "A trained model", model, measuredWith],
    ],
    { quiet: true },
  );
  const untrained = priorFields();
  source.addEventListener("change", () => (untrained.hidden = source.chosen() === "model"));
  const further = repeated("also", "measurement", furtherMeasurement, { first: 2 });
  const baseline = labelled(select, "", "baseline", [
    ["", "None, but for a decay's dark counts"],
    ["constant", "An unknown level"],
    ["smooth", "An unknown, smooth one"],
    ["none", "It is part of the scene"],
  ]);
  const calibrate = labelled(select, "", "calibrate", CALIBRATE, {
    parse: JSON.parse,
    hint: "Fits what may be off in the instrument, such as a delay or a shift, to the data.",
  });
  const across = labelled(select, "", "across", ACROSS, {
    hint: "Alike slices lend each other their light. How alike they are is found from the data.",
  });
  const outputs = side(
    labelled(percentage, "", "level", { placeholder: "90" }),
    labelled(number, "", "samples", { placeholder: "0" }),
  );

  const settings = h(
    "div.stack",
    source,
    more("Noise and other options", noiseFields(), baseline, calibrate, across, untrained, outputs),
    more("More measurements of this scene", further),
  );
  let original = null;
  const fields = form(
    "Invert",
    (request) => send(request, measurement, saveAs, original),
    (submit) => h("div.columns", card("Measurement", elements), card("Instrument", settings, submit)),
  );
  measurement.closest(".card").classList.add("sticky");
  const [tryOne, notice] = [examples(), h("div", { role: "status", hidden: true })];

  async function update({ model: wantedModel, file, job, instrument }) {
    const [models, operators] = await Promise.all([all("/v1/models"), all("/v1/operators")]);
    model.offer(models.flatMap(modelLabels), wantedModel);
    for (const one of [saved, savedForModel]) one.list(operators);
    await dropDeletedFiles(fields);
    if (wantedModel) source.choose("model");
    if (file && file !== measurement.files()[0]?.id) await measurement.show({ file });
    let filled = instrument && (await fillFromInstrument(instrument, source));
    if (job) {
      // A job names its version, and the list has the current one by the model's name alone.
      const offered = (label) =>
        models.find(({ name, current }) => label === `${name}@${current}`)?.name ?? label;
      const asSent = (read) => requestOfFile(read, measurement);
      filled = await fillFromJob(job, { fields, measurement, settings, asSent, offered });
      original = { id: job, file: measurement.files()[0]?.id };
    }
    put(notice, filled).hidden = !filled;
    tryOne.hidden = Boolean(filled);
    // Coming back here must not undo what has been changed since.
    if (filled) history.replaceState(null, "", "#/invert");
  }
  return {
    element: h("div.view", heading("Invert a measurement", LEAD), tryOne, notice, fields),
    update,
  };
}

// Built once, so that its files and numbers are still there on coming back from a result.
let kept = null;

export async function invert({ parameters }) {
  if (!kept || parameters.has("job")) kept = build();
  await kept.update(Object.fromEntries(parameters));
  return kept.element;
}
