// The fields of a training, which a schedule has too.

import { all } from "../api.js";
import { count } from "../format.js";
import { card } from "../widgets.js";
import { checkbox, more, named, number, segments, select, side, text, toNumber } from "./fields.js";
import { itemFields } from "./files.js";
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

export function contents({ measurements, truths }) {
  const parts = [
    measurements > 0 && count(measurements, "measurement"),
    truths > 0 && count(truths, "truth"),
  ];
  return parts.filter(Boolean).join(", ") || "empty";
}

function toSeconds(minutes) {
  if (toNumber(minutes) > 0) return 60 * toNumber(minutes);
  throw new Error("Give a time above zero.");
}

/** A schedule takes only a dataset, since nothing else grows. */
export function trainingFields({ scheduled } = {}) {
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
    card("Data", data),
    card("Instrument", segments("Source of the instrument", ways, { quiet: true }), noiseFields()),
    card(
      "Model",
      side(
        text("model", "Model name", {
          required: true,
          hint: "A name in use gets its next version.",
        }),
        number("budget_seconds", "Time budget, minutes", {
          required: true,
          value: "5",
          parse: toSeconds,
          hint: "For the whole training.",
        }),
      ),
      more(
        "More about the training",
        select("weight_posterior", "Uncertainty of the network itself", [
          ["", "Approximate (Laplace)"],
          ["sghmc", "Sampled (SGHMC)"],
          ["map", "Leave it out"],
        ]),
        side(
          number("steps", "Steps", {
            optional: true,
            hint: "Replaces the budget, so that a run repeats.",
          }),
          number("seed", "Seed", { placeholder: "0" }),
        ),
        checkbox("warm_start", "Start from the model's earlier weights", { checked: true }),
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
