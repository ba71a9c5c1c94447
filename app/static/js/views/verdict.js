// The service's verdict on an inversion, and what it calibrated. The page judges nothing itself.

import { h, newId, put } from "../dom.js";
import { number, plusMinus, sentence, words } from "../format.js";
import { more } from "../forms/fields.js";
import { saveInstrument } from "../forms/instrument.js";
import { viewer } from "../plots/viewer.js";
import { action, badge, table } from "../widgets.js";

const VERDICTS = {
  good: "The result explains the measurement.",
  doubtful: "Something in the measurement is not explained. Read why before you use the result.",
  poor: "The result does not explain the measurement. Do not trust it or its error bars.",
};
const NOT_JUDGED = "An earlier release ran this job, and gave no verdict on its fit.";
const MISFIT = "About 1 is right: it is the mean squared residual over the noise's variance.";
const NAME = /^[A-Za-z0-9][\w.-]{0,52}$/;

export const fitBadge = ({ fit }) => fit && badge(`fit-${fit}`, `${sentence(fit)} fit`);

/** `warnings` are the job's, without its notes. A quick look has no verdict, but may have those. */
export function verdict({ fit, summary, results }, warnings) {
  if (!fit) return [results.std && h("p.hint", NOT_JUDGED), warnings];
  return h(
    `section.card.stack.tight.verdict.fit-${fit}`,
    { "aria-label": "Verdict" },
    h("h2", `${sentence(fit)} fit`),
    h(
      "p",
      VERDICTS[fit],
      "misfit" in summary && h("span.hint", ` Misfit ${number(summary.misfit)}. ${MISFIT}`),
    ),
    warnings,
  );
}

/** Whether that is one of the instrument's long parameters, such as a shift for each view. */
export const isParameter = ({ view }) => view.grid.startsWith("parameter ");

function saving({ id, instrument }, { operator }) {
  if (!operator) {
    return h("p.hint", "To save the instrument, invert with it given beside the model.");
  }
  const isNamed = instrument !== operator.kind && NAME.test(instrument);
  const value = isNamed
    ? `${instrument.replace(/-calibrated$/, "")}-calibrated`
    : `${operator.kind}-${id.slice(-6)}`;
  const input = h("input", { id: newId(), type: "text", value, spellcheck: "false" });
  const status = h("p.hint", { role: "status" });
  async function save() {
    put(status);
    const saved = await saveInstrument(input.value.trim(), { from_job: id });
    const doubt = saved && saved.warnings.find(({ code }) => code === "calibration_unsure");
    if (saved) put(status, `Saved as ${saved.name}. Invert offers it under “A saved one”. `);
    if (doubt) status.append(doubt.message);
  }
  return [
    h(
      "div.row.saving",
      h("label.hint", { for: input.id }, "Name"),
      input,
      action("button.small", "Save the calibrated instrument", save),
    ),
    status,
  ];
}

/** `curves` are the sources of its long parameters, and `told` the service's note on it all. */
export async function calibration(state, display, curves, told) {
  // A parameter's std is read beside its value.
  const names = Object.keys(curves).filter((name) => !name.endsWith("_std"));
  const panels = names.map((name) => [name, words(name)]);
  const rows = state.calibration.map(({ name, estimate, std, unit }) => [
    words(name),
    `${plusMinus(estimate, std)} ${unit}`.trim(),
  ]);
  const isFitted = rows.length > 0 || panels.length > 0 || told.length > 0;
  if (!(isFitted || display.has_found_more)) return null;
  return h(
    "section.card.stack",
    { "aria-label": "Calibration" },
    h("h2", "What was calibrated"),
    told.map((message) => h("p.hint", message)),
    !isFitted && h("p.hint", "What was found of the instrument is among the figures below."),
    rows.length > 0 && table(["Parameter", "Value ± std"], rows),
    panels.length > 0 &&
      more(`${panels.map(([, title]) => title).join(", ")}, plotted`, await viewer(curves, panels)),
    (display.has_found_more || rows.length > 0) && saving(state, display.request),
  );
}
