// What an inversion or a simulation made.

import { url } from "../api.js";
import { curlCommand } from "../curl.js";
import { h } from "../dom.js";
import { number, percent, words } from "../format.js";
import { viewer } from "../plots/viewer.js";
import { warnings } from "../warnings.js";
import { card, copyButton, figures } from "../widgets.js";

const PANELS = {
  inversion: [
    ["input", "Measurement", "What the instrument recorded."],
    ["mean", "Estimate", "What was most likely there."],
    ["std", "Uncertainty", "The likely size of the error (std)."],
    ["residual", "Residual", "Left unexplained: ideally just noise."],
  ],
  simulation: [
    ["input", "Truth"],
    ["measurement", "Simulated measurement"],
  ],
};
const FIGURES = {
  misfit: ["Misfit", "Well above 1 is poor"],
  noise_std: ["Noise level", "In the data's units"],
  gamma: ["Smoothing strength γ"],
  center: ["Rotation axis", "Detector cell"],
  gain: ["Units per photon"],
  offset: ["Offset"],
  read_std: ["Read noise"],
  crop: ["Part of the truth"],
};
const ESTIMATORS = { map: "Most probable", posterior: "Posterior mean", analytic: "Quick look" };
const ARRAYS = {
  mean: "Estimate",
  std: "Uncertainty",
  std_aleatoric: "Uncertainty from the data",
  std_epistemic: "Uncertainty from the model",
};

function summaryOf({ summary }) {
  const shown = Object.entries(FIGURES).filter(([key]) => key in summary);
  const model =
    summary.model &&
    h(
      "a",
      { href: url`#/models/${summary.model.split("@")[0]}?version=${summary.model.split("@")[1]}` },
      summary.model,
    );
  return figures([
    model
      ? ["Model", model]
      : summary.estimator && ["Calculation", ESTIMATORS[summary.estimator], "With no training"],
    ...shown.map(([key, [label, hint]]) => [
      label,
      typeof summary[key] === "number" ? number(summary[key]) : summary[key],
      hint,
    ]),
  ]);
}

function downloads({ id, results }, level) {
  const link = (path, name, format) =>
    h(
      "a.button.small",
      { href: path, download: true, "aria-label": `${name} as ${format}` },
      format,
    );
  const row = (name, links) => h("div.row.spread.download", h("span", name), h("div.row", links));
  const titles = {
    ...ARRAYS,
    lower: `${percent(level)} interval, lower end`,
    upper: `${percent(level)} interval, upper end`,
  };
  const array = (name) => {
    const further = name.match(/^(\w+)_(\d+)$/);
    const title = further
      ? `${words(further[1])} of measurement ${Number(further[2]) + 1}`
      : (titles[name] ?? words(name));
    const formats = Object.entries({
      tif: "TIFF",
      "ome.tif": "OME-TIFF",
      npy: "NPY",
      csv: "CSV",
      png: "PNG",
    });
    return row(
      title,
      formats.map(([extension, format]) =>
        link(url`/v1/jobs/${id}/results/${name}.${extension}`, title, format),
      ),
    );
  };
  const bundles = Object.entries({ h5: "HDF5", mat: "MAT" }).map(([extension, format]) =>
    link(url`/v1/jobs/${id}/results.${extension}`, "Everything", format),
  );
  return h(
    "div.stack.tight",
    Object.keys(results).map(array),
    row("Everything, with the request", bundles),
  );
}

function again(request) {
  const command = curlCommand(request);
  const hint = request.measurement.file
    ? "For your next file, write measurement=@next.tif in place of the id."
    : "";
  return card(
    "The same from a script",
    h("pre", { tabindex: 0, role: "region", "aria-label": "curl command" }, command),
    h("div.row.spread", h("p.hint", hint), copyButton("button.small", "Copy command", command)),
  );
}

export async function result(state, { request, views }) {
  const source = ([name, view]) => [name, { view, path: url`/page/jobs/${state.id}/${name}?at=` }];
  const sources = Object.fromEntries(Object.entries(views).map(source));
  const plots = await viewer(sources, PANELS[state.kind], request.level);
  const gone =
    !views.input && h("p.hint", "The file that went in has been deleted, so it is not shown.");
  const summary = summaryOf(state);
  return [
    warnings(state.warnings),
    h("section.card.stack", { "aria-label": "Result" }, plots, gone),
    summary.hasChildNodes() && h("section.card", { "aria-label": "Figures" }, summary),
    h(
      "div.columns.even",
      card("Download", downloads(state, request.level)),
      state.kind === "inversion" && again(request),
    ),
  ];
}
