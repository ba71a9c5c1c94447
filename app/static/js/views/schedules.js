// Retraining by the clock: all the schedules, and one with its runs.

import { all, findNamed, get, post, remove, url } from "../api.js";
import { h } from "../dom.js";
import { count, moment, words } from "../format.js";
import { more } from "../forms/fields.js";
import { fill, form, requestOf } from "../forms/form.js";
import { withNoiseKind } from "../forms/noise.js";
import { scheduleFields, TIMES } from "../forms/schedule.js";
import { mayTrain } from "../forms/training.js";
import { go, refresh, refreshOnChange } from "../router.js";
import {
  action,
  ask,
  badge,
  card,
  deleteButton,
  empty,
  figures,
  heading,
  table,
} from "../widgets.js";
import { inFormWords } from "../wording.js";
import { pager } from "./listing.js";
import { holdNotice } from "./models.js";

// The look of each outcome's badge, and its words.
const OUTCOMES = {
  queued: ["queued", "Queued"],
  running: ["running", "Training"],
  promoted: ["succeeded", "Promoted"],
  not_promoted: ["warned", "Not promoted"],
  failed: ["failed", "Failed"],
  canceled: ["canceled", "Canceled"],
  still_running: ["skipped", "Skipped: still training"],
  nothing_new: ["skipped", "Skipped: no new data"],
  empty_dataset: ["skipped", "Skipped: no data"],
};

const outcomeBadge = (code) => badge(...(OUTCOMES[code] ?? ["failed", `Failed: ${words(code)}`]));
const times = ({ cron }) => TIMES[cron] ?? h("code", cron);
const nextRun = ({ paused, next_run_at: next, timezone }) =>
  paused ? badge("warned", "Paused") : moment(next, timezone);
const deletion = (name, then) =>
  deleteButton(`the schedule ${name}`, "A training that it has started goes on.", () =>
    remove(url`/v1/schedules/${name}`).then(then),
  );

let blank = null;

/** Asks first if it would start to train a model that exists. */
const mayTrainItsModel = async (training, before) =>
  training.model === before?.model || mayTrain(training, true);

async function create({ name, cron, timezone, ...fields }) {
  const training = withNoiseKind(fields);
  const text = "All its settings will be replaced by these. To change only some, open it instead.";
  const isTaken = await findNamed("/v1/schedules", name);
  if (isTaken && !(await ask(`Replace the schedule ${name}?`, text, "Replace"))) return;
  if (!(await mayTrainItsModel(training, isTaken?.training))) return;
  await post("/v1/schedules", { name, cron, timezone, training });
  blank = null;
  go(url`/schedules/${name}`);
}

function creation() {
  const { cards, update } = scheduleFields();
  const fields = form("Save schedule", create, (submit) => h("div.view", cards, submit));
  return { element: more("New schedule", fields), update };
}

/** A run that was skipped because the last one failed or goes on says less than that one does. */
function lastRun(schedule) {
  const { last_outcome: skip, last_job_outcome: outcome, last_job_reason: reason } = schedule;
  const skipped = skip && skip !== "started" && outcomeBadge(skip);
  if (!outcome) return skipped || "Not yet";
  return h("div", h("div.row", outcomeBadge(outcome), skipped), h("div.hint", inFormWords(reason)));
}

export async function schedules({ signal }) {
  blank ??= creation();
  const [listed] = await Promise.all([all("/v1/schedules"), blank.update()]);
  refreshOnChange("/v1/schedules?limit=1000", listed, "last_job_outcome", signal);
  const row = (one) => [
    h(
      "div",
      h("a", { href: url`#/schedules/${one.name}` }, one.name),
      h("div.hint", `trains ${one.training.model}`),
    ),
    h("div", times(one), h("div.hint", one.timezone)),
    nextRun(one),
    lastRun(one),
    deletion(one.name, refresh),
  ];
  const lead = "Retrain as a dataset grows. A new version becomes current only if it is no worse.";
  blank.element.classList.add("narrow");
  return h(
    "div.view",
    heading("Schedules", lead),
    listed.length
      ? h("div.card", table(["Schedule", "Runs", "Next run", "Last run", ""], listed.map(row)))
      : empty("No schedule yet."),
    blank.element,
  );
}

// Kept while its schedule is unchanged, since a run that ends draws the view again.
let editor = null;

/** Only what was changed is sent, so that settings which the form lacks stay as they are. */
async function editing({ name, cron, timezone, training }) {
  const { cards, update } = scheduleFields(training);
  const stored = { cron, timezone, ...training };
  async function save(now) {
    const isChanged = (key) => JSON.stringify(now[key]) !== JSON.stringify(before?.[key]);
    const changed = Object.keys({ ...before, ...now }).filter(isChanged);
    const merged = { ...stored, ...Object.fromEntries(changed.map((key) => [key, now[key]])) };
    const { cron, timezone = "UTC", ...fields } = merged;
    const edited = withNoiseKind(fields);
    if (!(await mayTrainItsModel(edited, training))) return;
    await post(url`/v1/schedules/${name}`, { cron, timezone, training: edited });
    editor = null;
    await refresh();
    scrollTo(0, 0);
  }
  const fields = form("Save changes", save, (submit) => h("div.view", cards, submit));
  await update();
  await fill(fields, stored);
  const before = await requestOf(fields);
  return Object.assign(more("Edit the schedule", fields), { className: "narrow" });
}

function runsTable(runs, timezone) {
  const row = ({ outcome, reason, job, repeats, ran_at: at }) => [
    h(
      "div",
      moment(at, timezone),
      repeats > 1 && h("div.hint", `the last of ${count(repeats, "run")}`),
    ),
    outcomeBadge(outcome),
    inFormWords(reason),
    job && h("a.button.small", { href: url`#/jobs/${job}` }, "Its training"),
  ];
  if (!runs.length) return h("p.lead", "It has not run yet.");
  return table([`When, in ${timezone}`, "Outcome", "Why", ""], runs.map(row));
}

export async function schedule({ name, parameters, signal }) {
  const path = url`/v1/schedules/${name}`;
  const one = await get(path);
  const { cron, timezone, training, paused } = one;
  const runsPath = `${path}/runs?limit=20${url`&after=${parameters.get("after") ?? ""}`}`;
  const [runs, model] = await Promise.all([get(runsPath), findNamed("/v1/models", training.model)]);
  refreshOnChange(runsPath, runs.items, "outcome", signal);
  const settings = JSON.stringify([name, cron, timezone, training]);
  if (editor?.settings !== settings) editor = { settings, element: await editing(one) };

  const step = (selector, text, route) =>
    action(selector, text, () => post(`${path}/${route}`).then(refresh));
  const link = (section, thing) => h("a", { href: url`#/${section}/${thing}` }, thing);
  const facts = figures([
    ["Runs", times(one)],
    ["Time zone", timezone],
    ["Next run", nextRun(one), !paused && `In ${timezone}`],
    ["Trains", model ? link("models", model.name) : training.model],
    typeof training.dataset === "string" && ["On the dataset", link("datasets", training.dataset)],
  ]);
  const removal = deletion(name, () => go("/schedules"));
  removal.classList.remove("small");
  return h(
    "div.view",
    heading(
      name,
      "Schedule",
      removal,
      paused ? step("button", "Resume", "resume") : step("button", "Pause", "pause"),
      step("button.primary", "Run now", "run"),
    ),
    [one.last_outcome, one.last_job_outcome].includes("nothing_new") &&
      h(
        "div.notice.plain",
        h("strong", "The last run found nothing changed"),
        "It trains again once the items, the instrument or the training have changed.",
        h("div.row", step("button.small", "Train anyway", "run?force=true")),
      ),
    model && holdNotice(model),
    h("section.card", { "aria-label": "Settings" }, facts),
    card(
      "Its runs",
      runsTable(runs.items, timezone),
      pager(url`schedules/${name}`, parameters, runs.next),
    ),
    editor.element,
  );
}
