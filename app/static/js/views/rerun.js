// An inversion that is run again with a change, and how it is told from its original.

import { fileNames, post, url } from "../api.js";
import { h } from "../dom.js";
import { go } from "../router.js";
import { settingsOf } from "../wording.js";

/** As RFC 7386 has it: objects merge, null removes, and anything else replaces. */
function patched(target, patch) {
  if (patch?.constructor !== Object) return patch;
  const merged = target?.constructor === Object ? { ...target } : {};
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) delete merged[name];
    else merged[name] = patched(merged[name], value);
  }
  return merged;
}

export async function runAgain(id, { request, sent }, patch) {
  const job = await post(url`/page/reruns/${id}`, patched(sent ?? request, patch));
  go(url`/jobs/${job.id}`);
}

export const editLink = ({ id }) =>
  h("a.button.small", { href: url`#/invert?job=${id}` }, "Edit and run again");

export async function rerunNotice({ id, kind, status, source }, { request, sent, original }) {
  if (kind !== "inversion" || !source) return null;
  const title = h("strong", `A rerun of job ${source.slice(-6)}`);
  if (!original) return h("div.notice.plain", title, "The original has been deleted.");
  const files = await fileNames();
  const [before, now] = [original.request, sent ?? request].map(
    (one) => new Map(settingsOf(one, files)),
  );
  const changes = [...new Set([...now.keys(), ...before.keys()])]
    .filter((label) => now.get(label) !== before.get(label))
    .map((label) => `${label}: ${now.get(label) ?? "the default"}`);
  const areDone = [status, original.status].every((one) => one === "succeeded");
  const link = (href, text) => h("a.button.small", { href }, text);
  return h(
    "div.notice.plain",
    title,
    changes.join("; "),
    h(
      "div.row",
      link(url`#/jobs/${source}`, "Open the original"),
      areDone && link(url`#/compare?a=${source}&b=${id}`, "Compare the two"),
    ),
  );
}
