// Colour maps whose lightness changes evenly. Viridis and magma are by Nathaniel J. Smith,
// Stéfan van der Walt and Eric Firing (CC0).

const STOPS = {
  grey: "000000 1b1b1b 303030 474747 5e5e5e 777777 919191 ababab c6c6c6 e2e2e2 ffffff",
  viridis:
    "440154 48186a 472d7b 424086 3b528b 33638d 2c728e 26828e 21918c 1fa088 28ae80 3fbc73 5ec962 " +
    "84d44b addc30 d8e219 fde725",
  magma:
    "000004 0a0822 1d1147 36106b 51127c 6a1c81 832681 9c2e7f b73779 d0416f e75263 f56b5c fc8961 " +
    "fea772 fec488 fde2a3 fcfdbf",
  signed:
    "00549d 216cae 5885be 809fcf a6bbde ccd7ec f3f3f3 ecd0c8 ddafa2 cb8f7e b7715c a2523c 8b341e",
};
const LEVELS = 256;
// As shares of red, green and blue. Two channels are green and magenta, which all eyes tell apart.
const TINTS = ["100", "010", "001", "011", "101", "110"];
const TWO_TINTS = ["010", "101"];
const MARK = "#ff3b30";
const MARKS_ACROSS = 250;

/**
 * Each channel's own colour, given as "#rrggbb" or not at all. One that has none, or an earlier
 * one's, gets a spare. Null if there are too few channels to mix, or too many.
 */
export function tintsOf(colours) {
  if (colours.length < 2 || colours.length > TINTS.length) return null;
  const shares = (colour) => colour.match(/\w\w/g).map((hex) => parseInt(hex, 16) / 255);
  const own = colours.map((colour, i) => colour && colours.indexOf(colour) === i && shares(colour));
  const isLike = (tint, other) => other && tint.every((one, i) => Math.abs(one - other[i]) < 0.5);
  const spare = (colours.length === 2 ? TWO_TINTS : TINTS)
    .map((tint) => [...tint].map(Number))
    .filter((tint) => !own.some((other) => isLike(tint, other)));
  return own.map((tint) => tint || spare.shift());
}

function colourTable(name) {
  const stops = STOPS[name].split(" ").map((hex) => hex.match(/../g).map((n) => parseInt(n, 16)));
  const bytes = new Uint8ClampedArray(4 * LEVELS).fill(255);
  for (let level = 0; level < LEVELS; level++) {
    const place = (level / (LEVELS - 1)) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    const mixed = stops[below].map(
      (from, i) => from + (stops[below + 1][i] - from) * (place - below),
    );
    bytes.set(mixed, 4 * level);
  }
  return new Uint32Array(bytes.buffer);
}

/** What was not measured stays transparent. */
export function painted(
  { values, rows, columns },
  map,
  [low, high],
  canvas = document.createElement("canvas"),
) {
  const colours = colourTable(map);
  const image = new ImageData(columns, rows);
  const pixels = new Uint32Array(image.data.buffer);
  const scale = LEVELS / (high - low);
  for (let i = 0; i < pixels.length; i++) {
    if (Number.isNaN(values[i])) continue;
    pixels[i] = colours[Math.max(0, Math.min(LEVELS - 1, Math.floor((values[i] - low) * scale)))];
  }
  return holding(image, canvas);
}

/** The light of each channel, {values, range, tint}, added up. */
export function mixed({ rows, columns }, channels) {
  const image = new ImageData(columns, rows);
  for (const { values, range, tint } of channels) {
    const scale = 255 / (range[1] - range[0]);
    for (let i = 0; i < values.length; i++) {
      if (Number.isNaN(values[i])) continue;
      const level = Math.max(0, (values[i] - range[0]) * scale);
      for (let colour = 0; colour < 3; colour++) image.data[4 * i + colour] += level * tint[colour];
      image.data[4 * i + 3] = 255;
    }
  }
  return holding(image, document.createElement("canvas"));
}

/** On a large picture a mark is wider than its pixel, or a lone one could not be seen. */
export function marked(canvas, marks) {
  const pen = Object.assign(canvas.getContext("2d"), { fillStyle: MARK });
  const reach = Math.floor(Math.min(canvas.width, canvas.height) / MARKS_ACROSS / 2);
  marks.forEach((mark, i) => {
    if (!mark) return;
    const [x, y] = [i % canvas.width, Math.floor(i / canvas.width)];
    pen.fillRect(x - reach, y - reach, 2 * reach + 1, 2 * reach + 1);
  });
  return canvas;
}

function holding(image, canvas) {
  Object.assign(canvas, { width: image.width, height: image.height })
    .getContext("2d")
    .putImageData(image, 0, 0);
  return canvas;
}
