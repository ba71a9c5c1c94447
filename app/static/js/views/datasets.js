// Training data that grows, a batch at a time.

import { all, get, post, remove, url } from "../api.js";
import { h } from "../dom.js";
import { count, moment } from "../format.js";
import { more, text } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { itemFields } from "../forms/items.js";
import { contents } from "../forms/training.js";
import { gallery, nameOf } from "../gallery.js";
import { go, refresh } from "../router.js";
import { card, deleteButton, empty, heading, table } from "../widgets.js";
import { pager } from "./listing.js";

const UNUSED = "Later trainings will not use it.";

export async function datasets() {
  const rows = (await all("/v1/datasets")).map((one) => [
    h("a", { href: url`#/datasets/${one.name}` }, one.name),
    contents(one),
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

async function batchTable(path) {
  const [batches, items] = await Promise.all([all(`${path}/items`), all(`${path}/contents`)]);
  const rows = batches.map(({ id, created_at: created }, index) => [
    `Batch ${index + 1}`,
    count(items.filter(({ batch }) => batch === id).length, "item"),
    moment(created),
    deleteButton(`batch ${index + 1}`, UNUSED, () => remove(`${path}/items/${id}`).then(refresh)),
  ]);
  return table(["Batch", "Holds", "Added", ""], rows);
}

export async function dataset({ name, parameters }) {
  const path = url`/v1/datasets/${name}`;
  const description = await get(path);
  const { items, next } = await get(
    url`/page/datasets/${name}?after=${parameters.get("after") ?? ""}`,
  );
  const removal = (item) =>
    deleteButton(
      nameOf(item),
      UNUSED,
      () => remove(`${path}/contents/${item.id}`).then(refresh),
      "Remove",
    );
  const add = (request) => post(`${path}/items`, request).then(refresh);
  const train = h("a.button", { href: url`#/train?dataset=${name}` }, "Train on it");
  const hasItems = description.items > 0;
  return h(
    "div.view",
    heading(name, `Dataset · ${contents(description)}`, hasItems && train),
    hasItems &&
      card(
        "Items",
        gallery(items, "Items", removal),
        pager(url`datasets/${name}`, parameters, next, ["First", "Next"]),
        more("As they were added", await batchTable(path)),
      ),
    form("Add to the dataset", add, (submit) => card("Add a batch", itemFields(""), submit)),
  );
}
