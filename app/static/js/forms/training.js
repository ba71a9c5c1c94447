// The fields of a training, which a schedule has too.

import { all, findNamed, post, url } from "../api.js";
import { count } from "../format.js";
import { ask, card } from "../widgets.js";
import {
  checkbox,
  inUnitsOf,
  labelled,
  more,
  named,
  number,
  segments,
  select,
  side,
  text,
} from "./fields.js";
import { itemFields } from "./items.js";
import { describedInstrument, savedInstrument } from "./instrument.js";
import { noiseFields } from "./noise.js";

const SCENES = [
  ["microscopy", "Microscopy: spots and filaments"],
  ["spots", "Spots"],
  ["filaments", "Filaments"],
  ["dead_leaves", "Photographs: overlapping shapes"],
  ["ellipses", "CT and MRI slices: ellipses"],
  ["signals", "Signals: peaks and steps"],
  ["peaks", "Signals: peaks"],
  ["steps", "Signals: steps"],
];

const EXISTING = {
  other_kind: "This model exists, and was trained for another kind of instrument.",
  other_settings: "This model exists, and was trained for an instrument that differs from this one.",
};

export function contents({ items, measurements, truths }) {
  if (!items) return "empty";
  return count(items, measurements && truths ? "pair" : measurements ? "measurement" : "truth");
}

/** Asks first if the name is in use. `compare` gets the model's path, and tells of the instruments. */
export async function mayAddVersion(name, compare, isScheduled = false) {
  const model = await findNamed("/v1/models", name);
  if (!model) return true;
  const { instrument } = await compare(url`/page/models/${name}`);
  // Versions for different kinds of instrument cannot be compared, so a schedule promotes none.
  const effect =
    isScheduled && instrument === "other_kind"
      ? "The schedule would add versions to it, and never make one current."
      : `A new version will take over from version ${model.current}${isScheduled ? " whenever it is no worse" : ""}, for everyone who uses it. The earlier ones stay.`;
  const text = `${EXISTING[instrument] ?? "This model exists."} ${effect}`;
  return ask(`Add a version to ${name}?`, text, "Add a version", "Choose another name");
}

/** The same, for the model that a training names. */
export const mayTrain = (training, isScheduled) =>
  mayAddVersion(training.model, (path) => post(`${path}/compare-training`, training), isScheduled);

/**
 * A schedule takes only a dataset, since nothing else grows. Of a `stored` training, what no field
 * can show gets none: data other than a dataset, or several instruments.
 */
export function trainingFields({ scheduled, stored = {} } = {}) {
  const dataset = named("dataset", "Dataset", "There is none yet. Make one under Datasets.");
  const saved = savedInstrument();
  const scenes = select("dataset.synthetic", "Scenes most like yours", SCENES, {
    hint: "No data needed: the service makes up scenes, and measures them as your instrument would.",
  });
  const sources = [
    ["files", "My files", itemFields("dataset.")],
    ["dataset", "A dataset", dataset],
    ["synthetic", "Made-up scenes", scenes],
  ];
  const data = scheduled ? dataset : segments("Source of the data", sources, { quiet: true });
  const ways = [
    ["describe", "Describe it", describedInstrument()],
    ["saved", "A saved one", saved],
  ];
  const cards = [
    !(stored.dataset instanceof Object) && card("Data", data),
    card(
      "Instrument",
      !Array.isArray(stored.operator) &&
        segments("Source of the instrument", ways, { quiet: true }),
      noiseFields(),
    ),
    card(
      "Model",
      side(
        text("model", "Model name", { required: true }),
        labelled(number, "", "budget_seconds", {
          required: true,
          value: "5",
          ...inUnitsOf(60, (minutes) => minutes > 0, "Give a time above zero."),
          hint: "For the whole training.",
        }),
      ),
      more(
        "More about the training",
        select("weight_posterior", "Uncertainty of the network itself", [
          ["", "Approximate, at almost no cost"],
          ["sghmc", "Sampled, which is slower"],
          ["map", "Leave it out"],
        ]),
        side(
          number("steps", "Steps", {
            optional: true,
            hint: "Replaces the budget, so that a run repeats.",
          }),
          number("seed", "Seed", { placeholder: "0" }),
        ),
        labelled(checkbox, "", "warm_start", { checked: true }),
        labelled(checkbox, "", "pretrained", { checked: true }),
      ),
    ),
  ];

  async function update(wantedDataset) {
    const [datasets, operators] = await Promise.all([all("/v1/datasets"), all("/v1/operators")]);
    dataset.offer(
      datasets.map((one) => [one.name, `${one.name} (${contents(one)})`]),
      wantedDataset,
    );
    saved.list(operators);
    if (wantedDataset && !scheduled) data.choose("dataset");
  }
  return { cards, update };
}
