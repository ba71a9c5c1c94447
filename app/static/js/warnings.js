// The service's warnings, each under a heading in plain words.

import { h } from "./dom.js";
import { words } from "./format.js";
import { action } from "./widgets.js";
import { inFormWords, settingsOf } from "./wording.js";

const REMEDY = "Change this and run again";
// They say what was done, and doubt nothing.
const REMARKS = [
  "beam_strength",
  "dead_channels",
  "paired_by_name",
  "palette_ignored",
  "psf_normalized",
  "stripes",
  "taken_from_file",
];

const HEADINGS = {
  angles_look_like_degrees: "The angles look like degrees",
  angles_look_like_radians: "The angles look like radians",
  angles_reversed: "The angles seem to run the other way",
  axis_found: "The rotation axis is not in the middle",
  axis_off: "The rotation axis seems to lie elsewhere",
  axis_unsure: "The rotation axis is uncertain",
  baseline_suspected: "The measurement seems to lie on a background",
  beam_strength: "The beam's strength was allowed for",
  chain_has_margins: "A blur in the chain reaches beyond the measurement",
  decay_rises: "The curve rises before it falls",
  decay_starts_late: "The curve starts long after time zero",
  recovery_without_sign: "The recovery seems to lack its sign",
  baseline_added: "A constant background was fitted",
  dead_channels: "Empty channels at the ends were left out",
  flat_estimated: "The flat field was taken from the air",
  k_space_axes: "The last axis may hold the coils",
  k_space_not_complex: "The k-space is not complex",
  k_space_origin: "Zero frequency was found in the corner",
  level_undetermined: "The mean level cannot be measured",
  logarithm_missing: "The measurement looks like raw counts",
  not_better_than_tv: "The model does no better than total variation",
  not_compared_with_tv: "The model could not be compared with total variation",
  not_converged: "The calculation stopped before it had settled",
  operator_mismatch: "The model was trained for another instrument",
  optics_assumed: "Some of the optics were assumed",
  outliers: "Bad samples were left out",
  out_of_distribution: "This measurement is unlike the model's training data",
  poor_fit: "The result does not explain the measurement well",
  psf_axes_differ: "The point spread function has other axes",
  psf_background_removed: "A background was taken off the instrument’s response",
  psf_normalized: "The point spread function was rescaled",
  psf_off_center: "The point spread function is off centre",
  psf_resampled: "The point spread function was resampled",
  psf_shifted: "The point spread function seems to be shifted",
  psf_spacing_ignored: "The files’ pixel sizes do not agree",
  psf_transposed: "The point spread function’s axes were reordered",
  psf_undersampled: "The blur is smaller than a pixel",
  response_shifted: "The response was moved in time",
  rotation_reversed: "The sample turned the other way",
  sample_truncated: "The sample is wider than the field of view",
  stopped_at_time_limit: "The training ran out of time before its last step",
  taken_from_file: "Taken from the file",
  too_few_to_calibrate: "Too little data to check the uncertainty",
  uneven_axis: "The samples are unevenly spaced",
};

/** `applyRemedy` gets a warning's change to the request. Without it, none is offered. */
export function warnings(list = [], applyRemedy = null) {
  // Each channel may raise the same one.
  const alike = Map.groupBy(list, ({ code, remedy }) => `${code} ${remedy ?? ""}`);
  return [...alike.values()].map((group) => {
    const [{ code, remedy }] = group;
    const title = HEADINGS[code] ?? words(code);
    const patch = applyRemedy && remedy && JSON.parse(remedy);
    const changes = patch && settingsOf(patch).map((setting) => setting.join(": "));
    return h(
      REMARKS.includes(code) ? "div.notice.plain" : "div.notice",
      h("strong", title),
      group.map(({ message }) => h("div", inFormWords(message))),
      patch &&
        h(
          "div.row",
          action("button.small", REMEDY, () => applyRemedy(patch), `${REMEDY}: ${title}`),
          h("span.hint", changes.join("; ")),
        ),
    );
  });
}
