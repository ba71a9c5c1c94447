// Calls to the service. A refusal is thrown as an Error with the problem's detail and `code`.

const UNREACHABLE = "The service does not answer. Check that it is running, then try again.";

/** A template tag that keeps each value within its own part of the address. */
export const url = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

function refusal(status, body) {
  // Reloading shows the sign-in form, and keeps the address for afterwards.
  if (status === 401) location.reload();
  try {
    const { detail, code } = JSON.parse(body);
    return Object.assign(new Error(detail), { code });
  } catch {
    return new Error(`The service answered with status ${status}.`);
  }
}

async function call(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error(UNREACHABLE);
  });
  if (!response.ok) throw refusal(response.status, await response.text());
  return response;
}

export const get = async (path) => (await call(path)).json();
export const remove = (path) => call(path, { method: "DELETE" });
export const doubles = async (path) => new Float64Array(await (await call(path)).arrayBuffer());

export async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await call(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** Every item of a collection. */
export async function all(path) {
  const items = [];
  let next = "";
  do {
    const page = await get(`${path}${path.includes("?") ? "&" : "?"}limit=1000&after=${next}`);
    items.push(...page.items);
    next = page.next;
  } while (next);
  return items;
}

export const fileNames = async () =>
  new Map((await all("/v1/files")).map(({ id, name }) => [id, name]));

export const findNamed = async (path, name) => (await all(path)).find((one) => one.name === name);

/** Not by fetch, which tells nothing of an upload's progress. */
export function upload(file, onProgress, path = url`/v1/files?name=${file.name}`) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.upload.onprogress = (event) => onProgress(event.loaded / (event.total || 1));
    request.onerror = () => reject(new Error(`The file could not be sent. ${UNREACHABLE}`));
    request.onload = () =>
      request.status < 300
        ? resolve(JSON.parse(request.responseText))
        : reject(refusal(request.status, request.responseText));
    request.open("POST", path);
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.send(file);
  });
}

/** Report each change of a job, and resolve with it once it is done. `signal` stops listening. */
export function follow(id, onChange, signal) {
  return new Promise((resolve, reject) => {
    if (signal.aborted) return;
    const events = new EventSource(url`/v1/jobs/${id}/events`);
    signal.addEventListener("abort", () => events.close());
    events.onmessage = ({ data }) => {
      const job = JSON.parse(data);
      if (!job.done) return onChange(job);
      events.close();
      resolve(job);
    };
    events.onerror = () => {
      // The browser connects again by itself, unless it was refused.
      if (events.readyState === EventSource.CLOSED) {
        reject(new Error("The connection to this job was lost. Reload the page."));
      } else onChange(null);
    };
  });
}
