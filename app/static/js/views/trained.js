// What a training made.

import { all, url } from "../api.js";
import { h } from "../dom.js";
import { reportOf, useButton } from "./report.js";

export async function trained({ id, summary, message, warnings }) {
  if (summary.skipped) return h("p.card", message);
  const name = summary.model.split("@")[0];
  const model = (await all("/v1/models")).find((one) => one.name === name);
  const version = model?.versions.find(({ job }) => job === id);
  if (!version) return h("p.card", `It made ${summary.model}, which has since been deleted.`);
  const isCurrent = model.current === version.version;
  const buttons = h(
    "div.row",
    h("a.button", { href: url`#/models/${name}` }, "All versions"),
    useButton(isCurrent ? name : summary.model),
  );
  const text = h(
    "strong",
    `${summary.model} is ready${isCurrent ? "" : ", but is not the current version"}.`,
  );
  // The job's warnings include those about the instrument.
  return [
    h("div.card.row.spread", text, buttons),
    reportOf({ ...version, report: { ...version.report, warnings } }),
  ];
}
