// Where a viewer finds a job's arrays.

import { url } from "../api.js";

const IN_COLOUR = ["input", "measurement", "mean", "samples"];

/** `renamed` gives the name that each array has in the viewer, or none to leave it out. */
export function sourcesOf(id, views, renamed = (name) => name) {
  const source = ([name, view]) => [
    renamed(name),
    { view, path: url`/page/jobs/${id}/${name}?at=`, inColour: IN_COLOUR.includes(name) },
  ];
  return Object.fromEntries(
    Object.entries(views)
      .map(source)
      .filter(([name]) => name),
  );
}
