// One job: its progress while it runs, and then what came of it.

import { follow, get, post, url } from "../api.js";
import { h, put } from "../dom.js";
import { duration, moment, sentence, titleOf } from "../format.js";
import { trainingCurves } from "../plots/curves.js";
import { refresh } from "../router.js";
import { warnings } from "../warnings.js";
import { action, badge, card, copyButton, failure, heading } from "../widgets.js";
import { instrumentOf } from "./jobs.js";
import { csvLink, valuesTable } from "./regions.js";
import { editLink, rerunNotice, runAgain } from "./rerun.js";
import { result } from "./result.js";
import { trained } from "./trained.js";

const LEAST_WATCHED_SECONDS = 3;
const STAGES = {
  "Finding the posterior of the weights": "Finding how sure the model is",
  Calibrating: "Checking its error bars",
};

/** From the pace seen here, so that it does not matter whether the service's clock agrees. */
function timeLeft(budget) {
  let first = null;
  return ({ status, progress }) => {
    if (status !== "running") return "";
    const now = performance.now() / 1000;
    if (progress > 0 && !(first?.progress <= progress)) first = { now, progress };
    const paced = first && now - first.now > LEAST_WATCHED_SECONDS && progress > first.progress;
    const whole = budget ?? (paced && (now - first.now) / (progress - first.progress));
    return whole
      ? `About ${duration(Math.max(10, Math.round((whole * (1 - progress)) / 5) * 5))} left`
      : "";
  };
}

function running(state, { request }, signal) {
  const [message, left, bar] = [
    h("strong", { role: "status" }),
    h("span.lead"),
    h("progress", { "aria-label": "Progress" }),
  ];
  const remarks = h("div.stack");
  const estimate = timeLeft(
    state.kind === "training" && !request.steps ? request.budget_seconds : undefined,
  );
  const curves = trainingCurves();
  const curvesCard = card("Learning", curves.element);

  function show(latest) {
    if (!latest) return put(message, "The service does not answer. Trying again");
    // The terms that follow a training's step are drawn as curves.
    const stage = latest.message.replace(/^(Training, step \d+):.*/, "$1");
    put(message, STAGES[stage] ?? stage);
    put(left, estimate(latest));
    put(remarks, warnings(latest.warnings));
    bar.value = latest.progress;
    curvesCard.hidden = !latest.curves?.step?.length;
    return curves.show(latest.curves);
  }
  show(state);
  follow(state.id, show, signal).then(refresh, (error) => put(message, error.message));
  const cancel = action("button.danger", "Cancel", () => post(url`/v1/jobs/${state.id}/cancel`));
  const note = h("p.hint", "You can leave this page. The job goes on, and is listed under Jobs.");
  return [
    h("section.card.stack", h("div.row.spread", h("div.row", message, left), cancel), bar, note),
    remarks,
    curvesCard,
  ];
}

function stopped({ id, status, error, kind, warnings: remarks }, display) {
  const remedy = kind === "inversion" && ((patch) => runAgain(id, display, patch));
  const [address, place] = kind === "training" ? ["#/train", "Train"] : ["#/invert", "Invert"];
  const why =
    status === "failed"
      ? failure("The job failed", error)
      : h("p.card", "It was canceled, and left no result.");
  const back = h("a", { href: address }, `Back to ${place}`);
  return [why, warnings(remarks, remedy), h("div.row", remedy && editLink({ id }), back)];
}

function measured(state, { request }) {
  const source = h("a.button.small", { href: url`#/jobs/${state.source}` }, "Open their result");
  const links = h("div.row", csvLink(state), source);
  return [
    warnings(state.warnings),
    card("Regions", valuesTable(state.regions, request.level), links),
  ];
}

const OUTCOMES = { inversion: result, simulation: result, training: trained, regions: measured };

export async function job({ name: id, signal }) {
  const state = await get(url`/v1/jobs/${id}`);
  const display = await get(url`/page/jobs/${id}`);
  let body;
  if (!state.done) body = running(state, display, signal);
  else if (state.status !== "succeeded") body = stopped(state, display);
  else body = await OUTCOMES[state.kind](state, display, signal);

  const seconds = (new Date(state.finished_at) - new Date(state.started_at)) / 1000;
  const facts = [
    sentence(state.kind),
    instrumentOf(state),
    moment(state.created_at),
    seconds >= 0 && `took ${duration(seconds)}`,
    state.schedule && `by the schedule ${state.schedule}`,
  ];
  const lead = [facts.filter(Boolean).join(" · "), " ", state.done && badge(state.status)];
  return h(
    "div.view",
    heading(titleOf(state), lead, copyButton("button", "Copy link", location.href)),
    await rerunNotice(state, display),
    body,
  );
}
