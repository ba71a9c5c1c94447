// The files that the service holds, newest first.

import { get, remove, url } from "../api.js";
import { h } from "../dom.js";
import { moment, shape } from "../format.js";
import { mainArray } from "../forms/array-choice.js";
import { refresh } from "../router.js";
import { deleteButton, empty, heading, table, thumbnail } from "../widgets.js";
import { pager, searchBar } from "./listing.js";

const CONSEQUENCE =
  "Results that were made from it stay, but no new region can be measured on them.";

function row(file) {
  const [array, name] = [mainArray(file), file.name || "unnamed"];
  const isMeasurement = file.format !== "roi" && !array.sparse && array.shape.length > 0;
  const chosen = { file: file.id, select: file.arrays.length > 1 ? array.name : undefined };
  const use = { href: url`#/invert?file=${file.id}`, "aria-label": `Invert ${name}` };
  return [
    h(
      "div.named",
      thumbnail(isMeasurement && url`/page/thumbnail.png?array=${JSON.stringify(chosen)}`),
      h("strong", name),
    ),
    `${file.format.toUpperCase()}, ${shape(file.shape)}`,
    moment(file.created_at),
    [
      isMeasurement && h("a.button.small", use, "Invert"),
      deleteButton(`the file ${name}`, CONSEQUENCE, () =>
        remove(url`/v1/files/${file.id}`).then(refresh),
      ),
    ],
  ];
}

export async function uploads({ parameters }) {
  const { items, next } = await get(`/v1/files?limit=25&${parameters}`);
  return h(
    "div.view",
    heading("Uploads", "Every file that was sent, from the page or from a program."),
    searchBar("uploads", parameters, "Part of a name"),
    items.length
      ? h("div.card", table(["File", "Holds", "Uploaded", ""], items.map(row)))
      : empty(parameters.size ? "No file matches." : "No file yet."),
    pager("uploads", parameters, next),
  );
}
