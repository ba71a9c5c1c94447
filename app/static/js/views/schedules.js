// Retraining by the clock.

import { all, post, remove, url } from "../api.js";
import { h } from "../dom.js";
import { moment, words } from "../format.js";
import { select, side, text } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { trainingFields } from "../forms/training.js";
import { refresh } from "../router.js";
import { card, deleteButton, empty, heading, table } from "../widgets.js";

const TIMES = {
  "30 2 * * *": "Every night at 02:30",
  "30 2 * * 0": "Every Sunday at 02:30",
  "0 * * * *": "Every hour",
};
const OUTCOMES = { still_running: "Skipped: still training", nothing_new: "Skipped: no new data" };

let kept = null;

async function save({ name, cron, timezone, ...training }) {
  await post("/v1/schedules", { name, cron, timezone, training });
  kept = null;
  await refresh();
  scrollTo(0, 0);
}

function build() {
  const { cards, update } = trainingFields({ scheduled: true });
  const custom = text("cron", "Cron expression", {
    required: true,
    hint: "Minute, hour, day, month and weekday.",
  });
  const when = card(
    "When",
    side(
      text("name", "Schedule name", { required: true, hint: "A name in use is replaced." }),
      select("cron", "Runs", [...Object.entries(TIMES), ["", "At other times", custom]]),
      text("timezone", "Time zone", { value: Intl.DateTimeFormat().resolvedOptions().timeZone }),
    ),
  );
  const fields = form("Save schedule", save, (submit) => h("div.view", when, cards, submit));
  return { element: h("details", h("summary", "New schedule"), h("div.stack", fields)), update };
}

function row({
  name,
  cron,
  timezone,
  training,
  next_run_at: next,
  last_outcome: outcome,
  last_job: job,
}) {
  const last = OUTCOMES[outcome] ?? words(outcome);
  return [
    [h("strong", name), h("div.hint", `trains ${training.model}`)],
    h("div", TIMES[cron] ?? h("code", cron), h("div.hint", timezone)),
    moment(next),
    outcome === "started"
      ? h("a", { href: url`#/jobs/${job}` }, "Started a training")
      : last || "Not yet",
    deleteButton(`the schedule ${name}`, "A training that it has started goes on.", () =>
      remove(url`/v1/schedules/${name}`).then(refresh),
    ),
  ];
}

export async function schedules() {
  kept ??= build();
  const [listed] = await Promise.all([all("/v1/schedules"), kept.update()]);
  const lead = "Retrain as a dataset grows. A new version becomes current only if it is no worse.";
  return h(
    "div.view.narrow",
    heading("Schedules", lead),
    listed.length
      ? h("div.card", table(["Schedule", "Runs", "Next run", "Last run", ""], listed.map(row)))
      : empty("No schedule yet."),
    kept.element,
  );
}
