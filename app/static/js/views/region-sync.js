// A result's table of regions, which the service keeps for everyone who opens that result.

import { follow, get, post, remove, url } from "../api.js";

const LOOK_AGAIN_MS = 3000;

export const givesOneRow = (area) => !(area.roi || area.labels || area.rings || area.per_slice);

/** A program need not name its regions. These are the names that their values then have. */
function withNames(table) {
  const named = (area, i) => area.name || (givesOneRow(area) ? `region ${i + 1}` : "");
  return { ...table, areas: table.areas.map((area, i) => ({ ...area, name: named(area, i) })) };
}

export const tableOf = async (source) => withNames(await get(url`/page/regions/${source}`));

function attempt(areas, edit) {
  try {
    return edit(areas);
  } catch {
    return areas; // It is reported when its turn comes.
  }
}

/**
 * `table` has the `areas` that the service accepted, their `level`, and the `job` that measures
 * them. `areas()` adds the edits that are still on their way. `onRefusal` gets the error, the edit
 * and the list that was refused. While `isBusy()`, others' changes are not fetched.
 */
export async function syncedTable(source, signal, { onChange, onRefusal, isBusy }) {
  const path = url`/page/regions/${source}`;
  const unsent = [];
  const self = { table: await tableOf(source), edit, start, areas, isSettled };
  let [turn, watching] = [Promise.resolve(), new AbortController()];
  const inTurn = (work) => (turn = turn.then(work));

  function areas() {
    return unsent.reduce(attempt, self.table.areas);
  }

  function isSettled() {
    return unsent.length === 0;
  }

  function adopt(table) {
    self.table = withNames(table);
    watching.abort();
    watching = new AbortController();
    onChange();
    if (!table.job || table.job.done) return;
    const onProgress = (job) => job && onChange((self.table.job = job));
    const lookAgain = () => inTurn(look);
    follow(table.job.id, onProgress, AbortSignal.any([signal, watching.signal])).then(
      lookAgain,
      lookAgain,
    );
  }

  async function look() {
    const table = !signal.aborted && (await get(path).catch(() => null));
    const state = ({ job }) => `${job?.id} ${job?.done}`;
    if (table && state(table) !== state(self.table)) adopt(table);
  }

  /** The service takes a list only in place of the one that it was made from. */
  async function send(change) {
    let regions = [];
    try {
      watching.abort(); // Its job is about to be deleted.
      self.table = await tableOf(source);
      const { areas: before, job, level } = self.table;
      const address = path + url`?replaces=${job?.id ?? ""}`;
      regions = change(before);
      if (regions.length) return await post(address, { regions, level });
      return await (await remove(address)).json();
    } catch (error) {
      if (error.code === "table_changed") return send(change);
      onRefusal(error, change, regions);
      return self.table;
    }
  }

  function edit(change) {
    unsent.push(change);
    onChange();
    inTurn(async () => {
      const table = await send(change);
      unsent.shift();
      adopt(table);
    });
  }

  function start() {
    adopt(self.table);
    if (signal.aborted) return;
    const timer = setInterval(() => document.hidden || isBusy() || inTurn(look), LOOK_AGAIN_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
  }
  return self;
}
