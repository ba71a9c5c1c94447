// Past and present jobs, newest first.

import { get, post, remove, url } from "../api.js";
import { h } from "../dom.js";
import { count, moment, sentence, titleOf } from "../format.js";
import { go, refresh, refreshOnChange } from "../router.js";
import { action, badge, deleteButton, empty, heading, table, thumbnail } from "../widgets.js";
import { valueInWords } from "../wording.js";
import { addressWith, pager, searchBar } from "./listing.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "canceled"];
const KINDS = ["inversion", "regions", "training", "simulation"];
const DAY_MS = 24 * 3600 * 1000;
const anyOf = (any, values) => ({
  "": any,
  ...Object.fromEntries(values.map((value) => [value, sentence(value)])),
});
const FILTERS = [
  ["kind", "Kind", anyOf("Any kind", KINDS)],
  ["status", "Status", anyOf("Any status", STATUSES)],
  ["warned", "Warnings", { "": "Warned or not", true: "With warnings", false: "With none" }],
  [
    "days",
    "Sent",
    { "": "Any time", "1.0": "Last 24 hours", "7.0": "Last week", "31.0": "Last month" },
  ],
];

/** The service writes "convolution (psf.tif)" for an instrument that has no name. */
export const instrumentOf = ({ instrument }) =>
  instrument.replace(
    /^[a-z]+(?= \()|^(abel|chain|channels|convolution|decay|fourier|identity|tomography)$/,
    valueInWords,
  );

function row(job, tick) {
  const { id, kind, status, done, schedule, model, results, created_at: created } = job;
  const [title, warnings] = [titleOf(job), job.warnings.length];
  const path = url`/v1/jobs/${id}`;
  const isTraining = kind === "training";
  const consequence = isTraining ? "A model that it trained stays." : "Its results will be gone.";
  const about = [sentence(kind), isTraining && `on ${job.input}`, schedule && `by ${schedule}`];
  const download = { href: `${results.mean}?with_id=true`, download: true };
  return [
    h(
      "div.named",
      thumbnail(job.thumbnail),
      h(
        "div",
        h("a", { href: url`#/jobs/${id}` }, title),
        h("div.hint", about.filter(Boolean).join(" ")),
      ),
    ),
    h("div", instrumentOf(job), !isTraining && h("div.hint", model)),
    h("div.row", badge(status), warnings > 0 && badge("warned", count(warnings, "warning"))),
    h("div", moment(created), h("div.hint", id.slice(-6))),
    [
      results.mean && [
        h("label.inline", tick(job, `Compare ${title}`), "Compare"),
        h("a.button.small", { ...download, "aria-label": `Estimate of ${title} as TIFF` }, "TIFF"),
      ],
      done
        ? deleteButton(`the job ${title}`, consequence, () => remove(path).then(refresh))
        : action(
            "button.small.danger",
            "Cancel",
            () => post(`${path}/cancel`).then(refresh),
            `Cancel the job ${title}`,
          ),
    ],
  ];
}

/** The first job that is ticked waits in the address, so that a search can find the second. */
function comparing(parameters) {
  const first = parameters.get("compare");
  return ({ id }, label) => {
    const onchange = () =>
      first && first !== id
        ? go(url`/compare?a=${first}&b=${id}`)
        : go(addressWith("jobs", parameters, { compare: first ? "" : id }));
    return h("input", { type: "checkbox", checked: id === first, "aria-label": label, onchange });
  };
}

function queryOf(parameters) {
  const { compare, days, ...query } = Object.fromEntries(parameters);
  const since = days && { since: new Date(Date.now() - days * DAY_MS).toISOString() };
  return new URLSearchParams({ ...query, ...since, limit: 25 });
}

/** The address that lists just what was sent between the first and the last of these. */
export function batchAddress(started) {
  const [since, last] = [0, -1].map((i) => started.at(i).created_at);
  const until = new Date(Date.parse(last) + 1).toISOString();
  return url`#/jobs?kind=inversion&since=${since}&until=${until}`;
}

export async function jobs({ parameters, signal }) {
  const path = `/v1/jobs?${queryOf(parameters)}`;
  const { items, next } = await get(path);
  if (!items.every(({ done }) => done)) refreshOnChange(path, items, "status", signal);
  const tick = comparing(parameters);
  const rows = items.map((job) => row(job, tick));
  const isBatch = parameters.has("until");
  const everything = h("a", { href: "#/jobs" }, "Show all jobs");
  const none = parameters.size
    ? empty("No job matches. ", everything, ".")
    : empty("No job yet. ", h("a", { href: "#/invert" }, "Try an example"), ".");
  return h(
    "div.view",
    isBatch
      ? heading("A batch", ["A job for each file. ", everything, "."])
      : heading("Jobs", "Everything that this service has run, from the page or from a program."),
    searchBar("jobs", parameters, "File, instrument, model or id", FILTERS),
    parameters.has("compare") && h("p.notice.plain", "Now tick the result to compare it with."),
    rows.length ? h("div.card", table(["Job", "Instrument", "Status", "Sent", ""], rows)) : none,
    pager("jobs", parameters, next),
  );
}
