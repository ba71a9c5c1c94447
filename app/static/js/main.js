import { start } from "./router.js";
import { compare } from "./views/compare.js";
import { dataset, datasets } from "./views/datasets.js";
import { invert } from "./views/invert.js";
import { job } from "./views/job.js";
import { jobs } from "./views/jobs.js";
import { model, models } from "./views/models.js";
import { schedule, schedules } from "./views/schedules.js";
import { train } from "./views/train.js";
import { uploads } from "./views/uploads.js";

// A file that misses its drop zone would replace the page, and the form with it.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}

start({
  invert,
  train,
  models,
  "models/name": model,
  datasets,
  "datasets/name": dataset,
  schedules,
  "schedules/name": schedule,
  jobs,
  "jobs/name": job,
  compare,
  uploads,
});
