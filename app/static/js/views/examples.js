// Three made-up measurements, each inverted by one click.

import { post } from "../api.js";
import { h, svg } from "../dom.js";
import { go } from "../router.js";
import { action } from "../widgets.js";

const ring = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const EXAMPLES = [
  [
    "deblurring",
    "Deblur a picture",
    "Example: cells, out of focus",
    ring(12, 12, 9) + ring(12, 12, 5) + ring(12, 12, 1),
  ],
  [
    "tomography",
    "Reconstruct a CT slice",
    "Example: a rod, from 30 angles",
    `${ring(12, 11, 5)}M3 21h18M6 2v2M12 2v1M18 2v2M6 18v3M12 19v2M18 18v3`,
  ],
  [
    "signal",
    "Sharpen a spectrum",
    "Example: lines that overlap",
    "M2 19h2c3 0 2-15 4-15s1 12 4 12 1-7 3-7 1 10 5 10h2",
  ],
];

export function examples() {
  const button = ([name, title, about, outline]) => {
    const icon = svg(
      "svg",
      { viewBox: "0 0 24 24", "aria-hidden": "true" },
      svg("path", { d: outline }),
    );
    return action("button.example", [icon, h("span", title), h("span.hint", about)], async () => {
      const job = await post("/v1/inversions", await post(`/page/examples/${name}`));
      go(`/jobs/${job.id}`);
    });
  };
  return h("section.tiles", { "aria-label": "Examples" }, EXAMPLES.map(button));
}
