"""PicoQuant PTU: photons in T3 mode, counted into a decay for each pixel and detector."""

import math
from collections.abc import Iterator

import numpy as np
from ptufile import PtuFile

from store.formats.base import Array, Values, cut_short, slabs, spacing
from store.formats.series import image
from store.formats.source import Source

_MOST_BINS = 256
"""In a pixel's decay. Its few photons need no more, and thousands would take gigabytes."""


def read(source: Source) -> list[Array]:
    source.require_bytes(size := source.path.stat().st_size)
    file = source.cleanup.enter_context(PtuFile(source.path))
    if not file.is_t3:
        raise ValueError("it is in T2 mode, which has no delays. Export its decay as text")
    if (present := size - file.record_offset) < 4 * file.number_records:
        raise cut_short(present, 4 * file.number_records)
    if not (bins := min(file.number_bins, file.number_bins_in_period)) or not file.number_photons:
        raise ValueError("it holds no photons")
    counts, width = file.decode_histogram(dtime=bins), file.tcspc_resolution * 1e9
    sizes = [("C", len(counts)), ("H", bins)]
    decay = image("decay", sizes, counts.dtype, lambda: [counts], {"H": spacing(width, "ns")})
    return [_picture(source, file, counts, width), decay] if file.is_image else [decay]


def _picture(source: Source, file: PtuFile, total: Values, width: float) -> Array:
    frames, rows, columns, detectors, _ = file.shape
    merged = math.ceil(total.shape[1] / _MOST_BINS)
    bins = total.shape[1] // merged
    dtype = np.dtype(np.uint16 if merged * int(total.max()) < 1 << 16 else np.uint32)

    def blocks() -> Iterator[Values]:
        for detector in range(detectors):
            wanted = [slice(None, None, -1), None, None, detector, slice(0, bins * merged, merged)]
            yield from slabs(file.decode_image(wanted, dtype=dtype).reshape(rows, columns, bins))

    if frames > 1 or merged > 1:
        source.warn(
            "photons_summed",
            f"The picture sums its {frames} frame{'s' * (frames > 1)}, and {merged} of the "
            f'counter\'s channels in each of its own. "select": "decay" gives the sum over all '
            "pixels, in the counter's channels.",
        )
    pixel = spacing(file.tags.get("ImgHdr_PixResol"), "µm")
    sizes = [("C", detectors), ("Y", rows), ("X", columns), ("H", bins)]
    steps = {"Y": pixel, "X": pixel, "H": spacing(width * merged, "ns")}
    picture = image("data", sizes, dtype, blocks, steps)
    picture.preferred = True
    return picture
