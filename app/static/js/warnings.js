// The service's warnings, each under a heading in plain words.

import { h } from "./dom.js";
import { sentence, words } from "./format.js";

const HEADINGS = {
  angles_look_like_degrees: "The angles look like degrees",
  angles_look_like_radians: "The angles look like radians",
  axis_unsure: "The rotation axis is uncertain",
  chain_has_margins: "A blur in the chain reaches beyond the measurement",
  k_space_axes: "The last axis may hold the coils",
  k_space_not_complex: "The k-space is not complex",
  k_space_origin: "Zero frequency was found in the corner",
  level_undetermined: "The mean level cannot be measured",
  logarithm_missing: "The measurement looks like raw counts",
  not_better_than_tv: "The model does no better than no training",
  not_compared_with_tv: "The model could not be compared with no training",
  not_converged: "The calculation stopped before it had settled",
  operator_mismatch: "The model was trained for another instrument",
  out_of_distribution: "This measurement is unlike the model's training data",
  poor_fit: "The result does not explain the measurement well",
  psf_normalized: "The point spread function was rescaled",
  psf_off_center: "The point spread function is off centre",
  psf_background_removed: "A background was taken off the point spread function",
  psf_resampled: "The point spread function was resampled",
  psf_spacing_ignored: "The files’ pixel sizes do not agree",
  psf_transposed: "The point spread function’s axes were reordered",
  psf_axes_differ: "The point spread function has other axes",
  uneven_axis: "The samples are unevenly spaced",
  stopped_at_time_limit: "The training ran out of time before its last step",
  too_few_to_calibrate: "Too little data to check the uncertainty",
};

// The service's messages name the request's fields. These name the form's.
const ON_THE_FORM = {
  psf_off_center: "On the form, that is “Its origin”, under “More about the blur”.",
};

export function warnings(list = []) {
  return list.map(({ code, message }) =>
    h(
      "p.notice",
      h("strong", HEADINGS[code] ?? words(code)),
      sentence(message),
      " ",
      ON_THE_FORM[code],
    ),
  );
}
