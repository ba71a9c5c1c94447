// Bringing a past job or a saved instrument back into the Invert form, to be changed there.

import { fileNames, get, post, url } from "../api.js";
import { h } from "../dom.js";
import { titleOf } from "../format.js";
import { fill, requestOf } from "../forms/form.js";
import { inFormWords, settingsOf } from "../wording.js";

const INCOMPLETE = "Fill in what is marked. Any setting that the form has no field for is left out.";

const withoutDeleted = (request, files) =>
  JSON.parse(
    JSON.stringify(request, (_, value) =>
      value?.file && !files.has(value.file) ? undefined : value,
    ),
  );

/** Where the form would send something else. A rerun offers the regions by itself. */
function differences({ regions, ...original }, filled, files) {
  const [before, now] = [original, filled].map((one) => new Map(settingsOf(one, files)));
  const shown = (text) => text ?? "the default";
  const listed = [...new Set([...before.keys(), ...now.keys()])]
    .filter((label) => before.get(label) !== now.get(label))
    .map((label) => `${label}: ${shown(now.get(label))}, in place of ${shown(before.get(label))}`);
  return listed.length > 0 && `The form could not take all as it was. ${listed.join("; ")}.`;
}

/** A job records the calculation that its prior implied. Chosen by itself, that would mean TV. */
function withoutImplied({ estimator, ...request }) {
  const isImplied = estimator === "posterior" && (request.model || request.prior?.kind === "auto");
  return isImplied ? request : { ...request, estimator };
}

/** As if a person had typed it, so that no later suggestion replaces it. */
async function enter(root, request) {
  await fill(root, request);
  for (const one of root.querySelectorAll(".field"))
    one.dispatchEvent(new Event("input", { bubbles: true }));
}

/** Resolves with the notice to show. `asSent` completes what the form reads, as on sending it. */
export async function fillFromJob(id, { fields, measurement, settings, asSent, offered }) {
  const [state, { request, sent }, files] = await Promise.all([
    get(url`/v1/jobs/${id}`),
    get(url`/page/jobs/${id}`),
    fileNames(),
  ]);
  if (state.kind !== "inversion") throw new Error("Only an inversion's settings can be changed.");
  const usable = withoutImplied(withoutDeleted(sent ?? request, files));
  await measurement.show(usable.measurement?.file && usable.measurement);
  await enter(settings, { ...usable, model: offered(usable.model) });

  const read = await requestOf(fields);
  const remark = read
    ? await post("/page/check", asSent(read)).then(
        (checked) => differences(sent ?? request, checked.sent, files),
        (error) => `${inFormWords(error.message)} ${INCOMPLETE}`,
      )
    : `A file or a model of that job is not here any more. ${INCOMPLETE}`;
  const link = h("a", { href: url`#/jobs/${id}` }, `${titleOf(state)}, job ${id.slice(-6)}`);
  return h(remark ? "div.notice" : "div.notice.plain", h("strong", "Filled in from ", link), remark);
}

export async function fillFromInstrument(name, source) {
  const [{ operator }, files] = await Promise.all([get(url`/v1/operators/${name}`), fileNames()]);
  await enter(source, { operator, name });
  const read = await requestOf(source);
  const checked = read && (await post("/page/instrument", { operator: read.operator }));
  const remark = checked ? differences(operator, checked.operator, files) : INCOMPLETE;
  return h(
    remark ? "div.notice" : "div.notice.plain",
    h("strong", `Filled in from the instrument ${name}`),
    "It is saved when you invert a measurement with it. ",
    remark,
  );
}
