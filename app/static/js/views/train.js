// Train: data, an instrument and a time budget.

import { post, url } from "../api.js";
import { h } from "../dom.js";
import { form } from "../forms/form.js";
import { withNoiseKind } from "../forms/noise.js";
import { mayTrain, trainingFields } from "../forms/training.js";
import { go } from "../router.js";
import { heading } from "../widgets.js";

async function send(request) {
  const training = withNoiseKind(request);
  if (!(await mayTrain(training))) return;
  go(url`/jobs/${(await post("/v1/trainings", training)).id}`);
}

function build() {
  const { cards, update } = trainingFields();
  const lead =
    "A model learns what your scenes look like, and then inverts measurements from your instrument.";
  const fields = form("Start training", send, (submit) => h("div.view", cards, submit));
  return { element: h("div.view.narrow", heading("Train a model", lead), fields), update };
}

let kept = null;

export async function train({ parameters }) {
  kept ??= build();
  await kept.update(parameters.get("dataset") ?? undefined);
  return kept.element;
}
