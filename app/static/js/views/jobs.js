// Past and present jobs, newest first.

import { get, post, remove, url } from "../api.js";
import { h } from "../dom.js";
import { ARRAY_FORMATS, count, moment, sentence, titleOf } from "../format.js";
import { go, refresh, refreshOnChange } from "../router.js";
import { countOfWarnings } from "../warnings.js";
import { action, badge, deleteButton, empty, heading, table, thumbnail } from "../widgets.js";
import { valueInWords } from "../wording.js";
import { addressWith, pager, searchBar } from "./listing.js";
import { fitBadge } from "./verdict.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "canceled"];
const KINDS = ["inversion", "regions", "training", "simulation"];
const CONSEQUENCES = {
  training: "A model that it trained stays.",
  regions: "Its regions and their values will be gone, also from the result that shows them.",
};
const MOST_IN_A_ZIP = 1000;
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

/** The list shows the end of each job's id. */
export const rerunOf = ({ kind, source }) =>
  kind === "inversion" && source && `Rerun of ${source.slice(-6)}`;

function row(job, tick, afterDeleting) {
  const { id, kind, status, done, schedule, model, results, created_at: created } = job;
  const [title, warnings] = [titleOf(job), countOfWarnings(job)];
  const path = url`/v1/jobs/${id}`;
  const isTraining = kind === "training";
  const consequence = CONSEQUENCES[kind] ?? "Its results will be gone.";
  const about = [
    rerunOf(job) || sentence(kind),
    isTraining && `on ${job.input}`,
    schedule && `by ${schedule}`,
  ];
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
    h(
      "div.row",
      badge(status),
      job.fit !== "good" && fitBadge(job),
      warnings > 0 && badge("warned", count(warnings, "warning")),
    ),
    h("div", moment(created), h("div.hint", id.slice(-6))),
    [
      results.mean && [
        h("label.inline", tick(job, `Compare ${title}`), "Compare"),
        h("a.button.small", { ...download, "aria-label": `Estimate of ${title} as TIFF` }, "TIFF"),
      ],
      done
        ? deleteButton(`the job ${title}`, consequence, () => remove(path).then(afterDeleting))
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

function queryOf(parameters, changes) {
  const { compare, days, ...query } = Object.fromEntries(parameters);
  const since = days && { since: new Date(Date.now() - days * DAY_MS).toISOString() };
  return new URLSearchParams({ ...query, ...since, count_notes: false, limit: 25, ...changes });
}

/** The address that lists just what was sent between the first and the last of these. */
export function batchAddress(started) {
  const [since, last] = [0, -1].map((i) => started.at(i).created_at);
  const until = new Date(Date.parse(last) + 1).toISOString();
  return url`#/jobs?kind=inversion&since=${since}&until=${until}`;
}

/** Of all the inversions that match, and not just of those on the page in view. */
async function zipLinks(parameters, signal) {
  const query = queryOf(parameters, { after: "", kind: "inversion", limit: MOST_IN_A_ZIP });
  const { items, next } = await get(`/v1/jobs?${query}`);
  if (items.length < 2 || (parameters.get("kind") ?? "inversion") !== "inversion") return null;
  if (next) return h("span.hint", `Up to ${MOST_IN_A_ZIP} inversions download as one zip.`);
  if (!items.every(({ done }) => done)) {
    refreshOnChange(`/v1/jobs?${query}`, items, "done", signal);
    return h("span.hint", "Once all have ended, they download as one zip.");
  }
  const ids = items.map(({ id }) => id).reverse();
  const link = ([format, name]) => {
    const href = `/v1/results.zip?jobs=${ids.join()}&format=${format}`;
    const label = `All ${ids.length} as ${name}`;
    return h("a.button.small", { href, download: true, "aria-label": label }, name);
  };
  const lead = h("span.hint", `All ${count(ids.length, "inversion")} as one zip:`);
  return [lead, Object.entries(ARRAY_FORMATS).map(link)];
}

export async function jobs({ parameters, signal }) {
  const path = `/v1/jobs?${queryOf(parameters)}`;
  const { items, next } = await get(path);
  if (!items.every(({ done }) => done)) refreshOnChange(path, items, "status", signal);
  const tick = comparing(parameters);
  const untick = () => go(addressWith("jobs", parameters, { compare: "" }));
  const rows = items.map((job) =>
    row(job, tick, job.id === parameters.get("compare") ? untick : refresh),
  );
  const isBatch = parameters.has("until");
  const zip = (isBatch || parameters.has("search")) && (await zipLinks(parameters, signal));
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
    zip && h("div.row.end", zip),
    rows.length ? h("div.card", table(["Job", "Instrument", "Status", "Sent", ""], rows)) : none,
    pager("jobs", parameters, next),
  );
}
