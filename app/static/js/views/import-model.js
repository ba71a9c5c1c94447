// Adding a model that another service exported.

import { upload, url } from "../api.js";
import { h } from "../dom.js";
import { dropZone } from "../forms/drop.js";
import { text } from "../forms/fields.js";
import { field, form } from "../forms/form.js";
import { mayAddVersion } from "../forms/training.js";
import { go } from "../router.js";

export function importForm() {
  let chosen = null;
  const onFiles = ([file]) => zone.show((chosen = file).name);
  const zone = dropZone({ invitation: ["Drop an exported model, or browse"], onFiles });
  const read = () => {
    if (!chosen) throw new Error("Choose a file.");
    return chosen;
  };
  const send = async ({ name, file }) => {
    const compare = (path) => upload(file, () => {}, `${path}/compare-export`);
    if (!(await mayAddVersion(name, compare))) return;
    await upload(file, () => {}, url`/v1/models/${name}/import`);
    go(url`/models/${name}`);
  };
  return form("Import", send, (submit) =>
    h(
      "div.card.stack",
      field({ path: "file", label: "Exported model", input: zone.input, body: zone.element, read }),
      text("name", "Model name", { required: true }),
      submit,
    ),
  );
}
