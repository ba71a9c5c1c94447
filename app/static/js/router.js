// Shows the view that the address names. Every view has an address, so every one can be linked.

import { h, put } from "./dom.js";
import { failure, heading } from "./widgets.js";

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
  put(main, content).ariaBusy = null;
  document.title = `${main.querySelector("h1").textContent} · bpinn`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  }
  if (document.activeElement === document.body && location.hash)
    main.focus({ preventScroll: true });
}

export function start(routes) {
  views = routes;
  addEventListener("hashchange", async () => {
    await refresh();
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  });
  document.querySelector(".skip").onclick = () => main.focus();
  refresh();
}
