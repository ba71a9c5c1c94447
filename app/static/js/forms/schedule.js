// The fields of a schedule: when it runs, and its training.

import { card } from "../widgets.js";
import { constant, select, side, text } from "./fields.js";
import { trainingFields } from "./training.js";

export const TIMES = {
  "30 2 * * *": "Every night at 02:30",
  "30 2 * * 0": "Every Sunday at 02:30",
  "0 * * * *": "Every hour",
};

/** With a `stored` training, they are for editing its schedule, which has its name already. */
export function scheduleFields(stored) {
  const { cards, update } = trainingFields({ scheduled: true, stored });
  const custom = text("cron", "Cron expression", {
    required: true,
    hint: "Minute, hour, day, month and weekday. “0 18 * * 1-5” is each weekday at 18:00.",
  });
  const usual = Object.entries(TIMES).map(([cron, label]) => [cron, label, constant("cron", cron)]);
  const when = card(
    "When",
    side(
      !stored && text("name", "Schedule name", { required: true }),
      select("", "Runs", [...usual, ["other", "At other times", custom]]),
      text("timezone", "Time zone", {
        value: Intl.DateTimeFormat().resolvedOptions().timeZone,
        placeholder: "UTC",
        hint: "Such as Europe/Paris.",
      }),
    ),
  );
  return { cards: [when, ...cards], update };
}
