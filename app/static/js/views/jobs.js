// Past and present jobs, newest first.

import { get, post, remove, url } from "../api.js";
import { h } from "../dom.js";
import { count, moment, sentence, titleOf } from "../format.js";
import { refresh } from "../router.js";
import { action, badge, deleteButton, empty, heading, table } from "../widgets.js";

const LOOK_AGAIN_MS = 2000;
const isActive = ({ status }) => status === "queued" || status === "running";

function row(job) {
  const { id, kind, status, schedule, created_at: created } = job;
  const [title, warnings] = [titleOf(job), job.warnings.length];
  const path = url`/v1/jobs/${id}`;
  const consequence =
    kind === "training" ? "A model that it trained stays." : "Its results will be gone.";
  return [
    h("a", { href: url`#/jobs/${id}` }, title),
    sentence(kind) + (schedule && `, by ${schedule}`),
    h("div.row", badge(status), warnings > 0 && badge("warned", count(warnings, "warning"))),
    moment(created),
    isActive(job)
      ? action(
          "button.small.danger",
          "Cancel",
          () => post(`${path}/cancel`).then(refresh),
          `Cancel the job ${title}`,
        )
      : deleteButton(`the job ${title}`, consequence, () => remove(path).then(refresh)),
  ];
}

/** Draw again only when a status changes, since that takes the keyboard's place away. */
function watch(path, items, signal) {
  const statuses = (list) => list.map(({ status }) => status).join();
  const look = async () => {
    const page = await get(path).catch(() => null);
    if (page && !signal.aborted && statuses(page.items) !== statuses(items)) refresh();
  };
  const timer = setInterval(look, LOOK_AGAIN_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
}

export async function jobs({ parameters, signal }) {
  const after = parameters.get("after") ?? "";
  const path = url`/v1/jobs?limit=25&after=${after}`;
  const { items, next } = await get(path);
  if (items.some(isActive) && !signal.aborted) watch(path, items, signal);
  return h(
    "div.view",
    heading("Jobs", "Everything that this service has run, from the page or from a program."),
    items.length
      ? h("div.card", table(["Job", "Kind", "Status", "Sent", ""], items.map(row)))
      : empty("No job yet. ", h("a", { href: "#/invert" }, "Try an example"), "."),
    h(
      "div.row.end",
      after && h("a.button", { href: "#/jobs" }, "Newest"),
      next && h("a.button", { href: url`#/jobs?after=${next}` }, "Older"),
    ),
  );
}
