// Training data that grows, a batch at a time.

import { all, get, post, remove, url } from "../api.js";
import { h } from "../dom.js";
import { moment, sentence } from "../format.js";
import { text } from "../forms/fields.js";
import { itemFields } from "../forms/files.js";
import { form } from "../forms/form.js";
import { contents } from "../forms/training.js";
import { go, refresh } from "../router.js";
import { card, deleteButton, empty, heading, table } from "../widgets.js";

export async function datasets() {
  const rows = (await all("/v1/datasets")).map((one) => [
    h("a", { href: url`#/datasets/${one.name}` }, one.name),
    sentence(contents(one)),
    moment(one.created_at),
    deleteButton(`the dataset ${one.name}`, "Models that were trained on it stay.", () =>
      remove(url`/v1/datasets/${one.name}`).then(refresh),
    ),
  ]);
  const create = async (request) =>
    go(url`/datasets/${(await post("/v1/datasets", request)).name}`);
  return h(
    "div.view.narrow",
    heading(
      "Datasets",
      "Collect training data over time. A schedule can retrain a model as it grows.",
    ),
    rows.length
      ? h("div.card", table(["Dataset", "Holds", "Made", ""], rows))
      : empty("No dataset yet."),
    form("Create dataset", create, (submit) =>
      card("New dataset", text("name", "Dataset name", { required: true }), submit),
    ),
  );
}

export async function dataset({ name }) {
  const path = url`/v1/datasets/${name}`;
  const [description, batches] = await Promise.all([get(path), all(`${path}/items`)]);
  const rows = batches.map(({ id, measurements, truths, created_at: created }, index) => [
    `Batch ${index + 1}`,
    contents({ measurements: measurements.length, truths: truths.length }),
    moment(created),
    deleteButton(`batch ${index + 1}`, "Later trainings will not use it.", () =>
      remove(`${path}/items/${id}`).then(refresh),
    ),
  ]);
  const add = (request) => post(`${path}/items`, request).then(refresh);
  const train =
    rows.length > 0 && h("a.button", { href: url`#/train?dataset=${name}` }, "Train on it");
  return h(
    "div.view.narrow",
    heading(name, `Dataset · ${contents(description)}`, train),
    rows.length > 0 && h("div.card", table(["Batch", "Holds", "Added", ""], rows)),
    form("Add to the dataset", add, (submit) => card("Add a batch", itemFields(""), submit)),
  );
}
