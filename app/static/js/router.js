// Shows the view that the address names. Every view has an address, so every one can be linked.

import { get } from "./api.js";
import { h, putAgain } from "./dom.js";
import { failure, heading } from "./widgets.js";

const LOOK_AGAIN_MS = 2000;
const main = document.querySelector("main");
let views = {};
let leaving = new AbortController();

export const go = (address) => (location.hash = address);

/** Draw the present view again, with what the service holds now. */
export async function refresh() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, name] = (path || "invert").split("/");
  let content;
  main.ariaBusy = "true";
  try {
    const route = name ? `${section}/name` : section;
    if (!Object.hasOwn(views, route)) throw new Error("There is no page at this address.");
    const parameters = new URLSearchParams(query);
    content = await views[route]({ name: decodeURIComponent(name ?? ""), parameters, signal });
  } catch (error) {
    content = h(
      "div.view",
      heading("Nothing to show"),
      failure("It cannot be opened", error.message),
    );
  }
  if (signal.aborted) return;
  putAgain(main, content).ariaBusy = null;
  document.title = `${main.querySelector("h1").textContent} · bpinn`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  }
  if (document.activeElement === document.body && location.hash)
    main.focus({ preventScroll: true });
}

/** Draw again only when that field of a listed item changes, so as not to disturb the reader. */
export function refreshOnChange(path, items, field, signal) {
  const state = (list) => list.map((item) => item[field]).join();
  const look = async () => {
    const page = await get(path).catch(() => null);
    if (page && !signal.aborted && state(page.items) !== state(items)) refresh();
  };
  if (signal.aborted) return;
  const timer = setInterval(look, LOOK_AGAIN_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
}

export function start(routes) {
  views = routes;
  addEventListener("hashchange", async ({ oldURL, newURL }) => {
    await refresh();
    // A search or a filter leaves the keyboard where it is.
    const [before, after] = [oldURL, newURL].map((address) => new URL(address).hash.split("?")[0]);
    if (before === after && document.activeElement.matches("input, select")) return;
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  });
  document.querySelector(".skip").onclick = () => main.focus();
  refresh();
}
