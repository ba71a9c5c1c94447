// The regions on a result, each with its value. The latest regions job on that result keeps them.

import { all, follow, get, post, remove, upload, url } from "../api.js";
import { h, put, putAgain, shared } from "../dom.js";
import { exactPercent, number, plusMinus, rounded, sentence } from "../format.js";
import { dropZone } from "../forms/drop.js";
import { more } from "../forms/fields.js";
import { inWords } from "../plots/areas.js";
import { warnings } from "../warnings.js";
import { card, smallButton, table } from "../widgets.js";

const INVITATION =
  "Choose a shape above the estimate and draw on it, to read a mean or a sum with its error bar. " +
  "To ask whether a feature is real, draw its surroundings too, and subtract them.";

const givesOneRow = (area) => !(area.roi || area.labels || area.per_slice);
const asBackground = ({ statistic, minus, per_slice: perSlice, ...area }) => area;
const headings = (level) => [
  "Value",
  `${exactPercent(level)} interval`,
  "Chance that it is above 0",
];

function cellsOf({ estimate, std, lower, upper, probability_positive: chance }) {
  const sure = chance > 0.999 ? "over 99.9%" : chance < 0.001 && "under 0.1%";
  const interval = `${rounded(lower, std)} to ${rounded(upper, std)}`;
  return [plusMinus(estimate, std), interval, sure || `${number(100 * chance)}%`];
}

export function valuesTable(values, level) {
  const rows = values.map((value) => [value.name, ...cellsOf(value)]);
  return rows.length > 0 && table(["Region", ...headings(level)], rows);
}

export function csvLink({ id }) {
  const href = url`/v1/jobs/${id}/regions.csv?with_id=true`;
  return h("a.button.small", { href, download: true }, "Download as CSV");
}

/** Each edit makes a job. This browser deletes those that it made itself, and no program's. */
function ownJobs(source) {
  const key = `regions on ${source}`;
  const listed = () => JSON.parse(localStorage.getItem(key) ?? "[]");
  const add = (id) => localStorage.setItem(key, JSON.stringify([...listed(), id]));
  async function deleteAllBut(kept) {
    const spare = listed().filter((id) => id !== kept && !(id > kept));
    localStorage.setItem(key, JSON.stringify(listed().filter((id) => !spare.includes(id))));
    for (const { id, done } of await all(url`/v1/jobs?source=${source}`)) {
      if (done && spare.includes(id)) await remove(url`/v1/jobs/${id}`);
    }
  }
  return { add, deleteAllBut };
}

async function latestRegions(source, request) {
  const { items } = await get(url`/v1/jobs?source=${source.id}`);
  const job = items.find(({ status, done }) => status === "succeeded" || !done) ?? source;
  const asked = job === source ? request : (await get(url`/page/jobs/${job.id}`)).request;
  const named = (area, i) => (givesOneRow(area) && !area.name ? `region ${i + 1}` : area.name);
  const areas = (asked.regions ?? []).map((area, i) => ({ ...area, name: named(area, i) }));
  return { job, areas, level: asked.level };
}

/** What to take of an area: its mean, its sum, or its mean less that of another. */
function quantity(area, areas, onChange) {
  const text = ({ statistic = "mean", minus }) =>
    sentence(statistic) + (minus ? `, less that of ${minus.name || "a background"}` : "");
  const others = areas.filter((other) => other !== area && !(other.roi || other.labels));
  const ways = [
    { statistic: "mean" },
    { statistic: "sum" },
    ...others.map((other) => ({ statistic: "mean", minus: asBackground(other) })),
  ];
  if (!ways.some((way) => text(way) === text(area))) ways.push(area);
  const onchange = ({ target }) => {
    const { statistic, minus } = ways[target.selectedIndex];
    onChange({ statistic, minus });
  };
  const options = ways.map((way) => h("option", { selected: text(way) === text(area) }, text(way)));
  return h("select", { "aria-label": `What to take of ${area.name}`, onchange }, options);
}

/** Resolves with the `regions` that a viewer draws and adds to, and the table's `element`. */
export async function regionTable(source, request, signal) {
  const latest = await latestRegions(source, request);
  const own = ownJobs(source.id);
  const regions = shared({ areas: latest.areas, plane: null, add });
  const [list, further, footer] = [h("div"), h("div"), h("div.stack")];
  const error = h("p.error", { role: "alert" });
  let [measured, cells, pending] = [latest.areas, new Map(), null];
  let turn = Promise.resolve();

  function freeName(stem, count = "") {
    const name = `${stem} ${count}`.trim();
    return regions.areas.some((area) => area.name === name)
      ? freeName(stem, (count || 1) + 1)
      : name;
  }

  function add(area, name = freeName("Region", 1)) {
    change([...regions.areas, { ...area, name }]);
  }

  function rename(area, input) {
    if (input.value.trim() === area.name || !input.value.trim()) return (input.value = area.name);
    const name = freeName(input.value.trim());
    const renamed = (one) => (one?.name === area.name ? { ...one, name } : one);
    const areas = regions.areas.map((one) => ({ ...renamed(one), minus: renamed(one.minus) }));
    // Once Tab has moved the focus on, so that it can be kept there.
    return setTimeout(() => change(areas));
  }

  function row(area, index) {
    const { areas, plane } = regions;
    const onchange = ({ target }) => rename(area, target);
    const name = { type: "text", value: area.name, maxlength: 150, onchange };
    cells.set(area, [h("span.value"), h("span"), h("span")]);
    return [
      h(
        "div",
        h("input", { ...name, "aria-label": `Name of region ${index + 1}` }),
        h("div.hint", inWords(area, plane)),
      ),
      quantity(area, areas, (way) => change(areas.with(index, { ...area, ...way }))),
      ...cells.get(area),
      smallButton("Remove", () => change(areas.toSpliced(index, 1)), `Remove ${area.name}`),
    ];
  }

  function showAreas() {
    cells = new Map();
    const columns = ["Region", "Take", ...headings(latest.level), ""];
    const rows = regions.areas.map(row);
    putAgain(list, rows.length ? table(columns, rows) : h("p.lead", INVITATION));
  }

  /** Without a job that is done, it says that the values are to come. */
  function showValues(job) {
    const values = [...(job?.regions ?? [])];
    for (const [area, spans] of cells) {
      const place = givesOneRow(area) ? values.findIndex(({ name }) => name === area.name) : -1;
      const waiting = [job?.done ? "See below" : "Measuring"];
      const texts = place < 0 ? waiting : cellsOf(values.splice(place, 1)[0]);
      spans.forEach((span, i) => put(span, texts[i]));
    }
    put(further, valuesTable(values, latest.level));
    const isNew = ({ code }) => !source.warnings.some((one) => one.code === code);
    const isDone = job?.regions.length > 0;
    put(footer, isDone && [warnings(job.warnings.filter(isNew)), h("div.row", csvLink(job))]);
  }

  function fail({ message }) {
    error.textContent = sentence(message.replace(/^regions\[\d+\]\S*: /, ""));
    regions.set({ areas: measured });
    showAreas();
    showValues(latest.job.done ? latest.job : null);
  }

  async function waitFor(started, areas) {
    const bar = h("progress", { "aria-label": "Measuring the regions" });
    put(footer, bar);
    const job = await follow(started.id, (state) => (bar.value = state?.progress ?? 0), signal);
    if (areas !== regions.areas) return;
    if (job.status !== "succeeded") throw new Error(job.error || "The measurement was canceled.");
    [latest.job, measured, pending] = [job, areas, null];
    await own.deleteAllBut(job.id);
    if (areas === regions.areas) showValues(job);
  }

  async function start(areas) {
    if (areas !== regions.areas) return;
    if (pending) await post(url`/v1/jobs/${pending.id}/cancel`);
    pending = null;
    if (!areas.length) {
      measured = areas;
      return own.deleteAllBut();
    }
    const asked = { regions: areas, level: latest.level };
    pending = await post(url`/v1/jobs/${source.id}/regions`, asked);
    own.add(pending.id);
    waitFor(pending, areas).catch(fail);
  }

  function change(areas) {
    error.textContent = "";
    regions.set({ areas });
    showAreas();
    showValues(null);
    turn = turn.then(() => start(areas)).catch(fail);
  }

  const zone = dropZone({
    invitation: ["Drop ImageJ ROIs or a label image, or browse"],
    onFiles: ([given]) =>
      upload(given, () => {}).then(({ id, format }) => {
        const name = freeName(given.name.replace(/\.\w+$/, "").slice(0, 150));
        add({ [format === "roi" ? "roi" : "labels"]: { file: id } }, name);
      }, fail),
  });
  zone.input.ariaLabel = "File of regions";

  /** Once the viewer has given `regions` its plane. */
  function element() {
    showAreas();
    showValues(latest.job);
    if (!latest.job.done) waitFor(latest.job, latest.areas).catch(fail);
    const fromFile = more("Regions from a file", zone.element);
    return card("Regions", list, further, error, footer, fromFile);
  }
  return { regions, element };
}
