// Two results side by side, on one colour scale, with their difference and what set them apart.

import { fileNames, get, url } from "../api.js";
import { h } from "../dom.js";
import { moment, titleOf } from "../format.js";
import { colourChannels } from "../plots/planes.js";
import { viewer } from "../plots/viewer.js";
import { countOfWarnings } from "../warnings.js";
import { card, heading, table } from "../widgets.js";
import { settingsOf } from "../wording.js";
import { instrumentOf, rerunOf } from "./jobs.js";
import { sourcesOf } from "./sources.js";
import { figuresOf } from "./summary.js";
import { fitBadge } from "./verdict.js";

const PANELS = [
  ["mean", "Estimate A"],
  ["other", "Estimate B"],
  ["difference", "Difference", "B less A."],
  ["std", "Uncertainty A"],
  ["other_std", "Uncertainty B"],
];

async function opened(id) {
  const state = await get(url`/v1/jobs/${id}`);
  const { request, views } = await get(url`/page/jobs/${id}`);
  if (!views.mean) throw new Error("Only finished inversions can be compared.");
  return { state, request, views };
}

function difference({ mean, other }) {
  const values = mean.values.map((value, i) => other.values[i] - value);
  return { ...mean, values, channels: undefined };
}

/** A row for each label that either side has. Each side is a list of [label, text]. */
function sideBySide(sides) {
  const [a, b] = sides.map((side) => new Map(side));
  const labels = new Set([...a.keys(), ...b.keys()]);
  return [...labels].map((label) => [label, a.get(label) ?? "–", b.get(label) ?? "–"]);
}

export async function compare({ parameters }) {
  const both = await Promise.all(["a", "b"].map((side) => opened(parameters.get(side) ?? "")));
  const [a, b] = both;
  const sources = {
    ...sourcesOf(a.state.id, a.views, (name) => ["mean", "std"].includes(name) && name),
    ...sourcesOf(b.state.id, b.views, (name) => ({ mean: "other", std: "other_std" })[name]),
  };
  // Channels can share their scales only if both results have the same ones.
  const mixed = [sources.mean, sources.other].map((one) => colourChannels(one)?.channels.length);
  if (mixed[0] !== mixed[1]) sources.mean.inColour = sources.other.inColour = false;
  const layouts = both.map(({ views: { mean } }) => `${mean.shape} ${mean.drawn}`);
  const derived = layouts[0] === layouts[1] && {
    difference: { view: { ...a.views.mean }, from: difference },
  };
  const plots = await viewer(sources, PANELS, { derived, names: { mean: "A", other: "B" } });

  const link = ({ state }) =>
    h(
      "div",
      h("a", { href: url`#/jobs/${state.id}` }, titleOf(state)),
      h(
        "div.hint",
        [instrumentOf(state), rerunOf(state), moment(state.created_at)].filter(Boolean).join(" · "),
      ),
    );
  const files = await fileNames();
  const settings = sideBySide(both.map(({ request }) => settingsOf(request, files)));
  const rows = [
    ["Job", ...both.map(link)],
    ["Fit", ...both.map(({ state }) => fitBadge(state) || "–")],
    ...settings.filter(([, first, second]) => first !== second),
    ...sideBySide(both.map(({ state }) => figuresOf(state))),
    ["Warnings", ...both.map(({ state }) => String(countOfWarnings(state)))],
  ];
  const note = !derived && h("p.hint", "Their shapes differ, so there is no difference to show.");
  return h(
    "div.view",
    heading("Compare two results", "They zoom and move as one, and share their colour scales."),
    h("section.card.stack", { "aria-label": "Results" }, plots, note),
    card("What differs, and their figures", table(["What", "A", "B"], rows)),
  );
}
