// A shape in the making, on a picture's lens or a chart's axis. The pointer and the keys share it.
// `surface.draft` holds the points so far, and the change `drawn` announces the finished ones.

const LEAST_CORNERS = 3;

export const dropDraft = (surface) => surface.set({ draft: null });

export function finish(surface) {
  const { tool, draft } = surface;
  const isWhole = draft?.length >= (tool === "outline" ? LEAST_CORNERS : 2);
  surface.set({ draft: null, ...(isWhole && { drawn: draft }) });
}

/** An outline ends when a point is put on its first or its last one. Any other shape has two. */
export function addPoint(surface, point, isAt = () => false) {
  const draft = surface.draft ?? [];
  if (surface.tool === "outline" && draft.length && [draft[0], draft.at(-1)].some(isAt)) {
    return draft.length >= LEAST_CORNERS && finish(surface);
  }
  surface.set({ draft: [...draft, point] });
  return surface.tool !== "outline" && draft.length > 0 && finish(surface);
}

/** Whether the key was one for drawing. */
export function sketchByKey(surface, key, point, isAt) {
  if (surface.tool && key === "Enter") addPoint(surface, point, isAt);
  else if (surface.draft && key === "Escape") dropDraft(surface);
  else return false;
  return true;
}
