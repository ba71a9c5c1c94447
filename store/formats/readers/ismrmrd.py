"""ISMRMRD: HDF5 that lists an MRI scan's readouts. They are put in their places in k-space."""

import math
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree

import h5py
import numpy as np

from store.formats.base import Array, Values
from store.formats.readers.hdf5_links import text
from store.formats.source import Source

_COUNTERS = ("repetition", "set", "phase", "contrast", "slice")
# Flags are numbered from 1.
_NOISE, _CALIBRATION, _CALIBRATION_AND_IMAGING, _REVERSED = 19, 20, 21, 22
_NOT_OF_THE_IMAGE = (_NOISE, 23, 24, 26, 27, 28, 29, 30, 31)  # Navigators, dummy scans and such.
_BATCH = 64


def holds_readouts(dataset: h5py.Dataset, group: h5py.Group) -> bool:
    return dataset.dtype.names == ("head", "traj", "data") and dataset.ndim == 1 and "xml" in group


def read(source: Source, folder: str, dataset: h5py.Dataset, group: h5py.Group) -> list[Array]:
    """`folder` starts the arrays' names."""
    source.require_bytes(dataset.size * dataset.dtype["head"].itemsize)
    try:
        encodings = ElementTree.fromstring(text(group["xml"][0])).findall("{*}encoding")
    except ElementTree.ParseError:
        raise ValueError("its ISMRMRD header is damaged") from None
    readouts = _Readouts(source, dataset)
    spaces, arrays = readouts.heads["encoding_space_ref"], []
    measured = ~readouts.flagged(*_NOT_OF_THE_IMAGE)
    for space in np.unique(spaces[measured]).tolist():
        if space >= len(encodings):
            raise ValueError(f"its ISMRMRD header does not describe encoding space {space}")
        encoding, suffix = encodings[space], f"_{space}" if space else ""
        own = measured & (spaces == space)
        # Lines of a scan of their own may have another contrast.
        apart = own & readouts.flagged(_CALIBRATION) & ~readouts.flagged(_CALIBRATION_AND_IMAGING)
        apart &= encoding.findtext(".//{*}calibrationMode") in ("separate", "external")
        for name, chosen in (("kspace", own & ~apart), ("calibration", apart)):
            if chosen.any():
                arrays += readouts.arrays(name + suffix, np.flatnonzero(chosen), encoding)
    if arrays:
        arrays[0].preferred = True
    if len(noise := np.flatnonzero(readouts.flagged(_NOISE))):
        arrays.append(readouts.noise(noise))
    for array in arrays:
        array.name, array.aliases = folder + array.name, [array.name]
    return arrays


class _Readouts:
    def __init__(self, source: Source, dataset: h5py.Dataset) -> None:
        self._source = source
        self._dataset = dataset
        self.heads: Values = dataset.fields("head")[:]
        self._first = self.heads["discard_pre"].astype(int)
        self._stop = self.heads["number_of_samples"].astype(int) - self.heads["discard_post"]
        self._lengths = self._stop - self._first
        self._is_reversed = self.flagged(_REVERSED)
        if (self._lengths < 0).any():
            raise ValueError("an ISMRMRD readout discards more samples than it has")

    def flagged(self, *flags: int) -> Values:
        return np.asarray(self.heads["flags"] & np.uint64(sum(1 << f - 1 for f in flags)) > 0)

    def arrays(self, name: str, chosen: Values, encoding: ElementTree.Element) -> list[Array]:
        counters = {key: self.heads["idx"][key][chosen] for key in _COUNTERS}
        varying = {key: one for key, one in counters.items() if np.ptp(one)}
        levels = [np.unique(one).tolist() for one in varying.values()]
        outer = tuple(map(len, levels))
        self._source.require_pages(math.prod(outer))
        frames: dict[tuple[int, ...], list[int]] = {at: [] for at in product(*levels)}
        for index, *at in zip(
            chosen.tolist(), *(v.tolist() for v in varying.values()), strict=True
        ):
            frames[tuple(at)].append(index)
        if encoding.findtext("{*}trajectory", "cartesian") == "cartesian":
            arrays = [self._on_grid(name, outer, list(frames.values()), encoding)]
            inner = ["partition"] * (len(arrays[0].shape) - len(outer) == 4) + ["line"]
        else:
            arrays = self._off_grid(name, outer, list(frames.values()), encoding)
            inner = ["readout"]
        axes = ", ".join([*varying, "coil", *inner, "sample"])
        hint = " To solve it as a volume, give a `mask` of three axes." * ("partition" in inner)
        self._source.warn("readouts_sorted", f"The axes of {name!r} are {axes}.{hint}")
        return arrays

    def noise(self, chosen: Values) -> Array:
        shape = (self._shared("active_channels", chosen), int(self._lengths[chosen].sum()))

        def blocks() -> Iterator[Values]:
            yield np.concatenate([samples for _, samples in self._samples(chosen.tolist())], 1)

        return Array("noise", shape, np.dtype("c8"), blocks)

    def _on_grid(
        self,
        name: str,
        outer: tuple[int, ...],
        frames: list[list[int]],
        encoding: ElementTree.Element,
    ) -> Array:
        """Centred, with zeros where nothing was sampled. Averages are averaged."""
        chosen = np.concatenate(frames).astype(int)
        sizes = [_whole(encoding, f"encodedSpace/matrixSize/{axis}") for axis in "zyx"]
        starts = []
        for size, step in zip(sizes, "21", strict=False):
            centre = _whole(encoding, f"encodingLimits/kspace_encoding_step_{step}/center")
            counter = self.heads["idx"][f"kspace_encode_step_{step}"].astype(int)
            starts.append(counter - (centre or size // 2))
        centres = self.heads["center_sample"].astype(int)
        centres = np.where(centres, centres, self.heads["number_of_samples"] // 2)
        starts.append(
            np.where(self._is_reversed, self.heads["discard_post"], self._first) - centres
        )
        stops = [starts[0] + 1, starts[1] + 1, starts[2] + self._lengths]
        for axis, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            reach = max(-2 * int(start[chosen].min()), 2 * int(stop[chosen].max()) - 1)
            sizes[axis] = max(sizes[axis], reach)
        places = np.transpose(starts) + np.array(sizes) // 2
        coils = self._shared("active_channels", chosen)

        def blocks() -> Iterator[Values]:
            for frame in frames:
                total, counts = np.zeros((coils, *sizes), "c8"), np.zeros(sizes, "f4")
                for index, samples in self._samples(frame):
                    z, y, x = places[index]
                    total[:, z, y, x : x + samples.shape[1]] += samples
                    counts[z, y, x : x + samples.shape[1]] += 1
                total /= counts.clip(1)
                yield total

        return Array(name, (*outer, coils, *sizes[sizes[0] == 1 :]), np.dtype("c8"), blocks)

    def _off_grid(
        self,
        name: str,
        outer: tuple[int, ...],
        frames: list[list[int]],
        encoding: ElementTree.Element,
    ) -> list[Array]:
        chosen = np.concatenate(frames).astype(int)
        if len(set(map(len, frames))) > 1 or np.ptp(self._lengths[chosen]):
            raise ValueError("its readouts lie off the grid, and differ in length or in number")
        coils = self._shared("active_channels", chosen)
        shape = (len(frames[0]), int(self._lengths[chosen[0]]))

        def blocks() -> Iterator[Values]:
            for frame in frames:
                yield np.stack([samples for _, samples in self._samples(frame)], axis=1)

        data = Array(name, (*outer, coils, *shape), np.dtype("c8"), blocks)
        stored = self._shared("trajectory_dimensions", chosen)
        if stored < 2:
            self._source.warn(
                "trajectory_missing",
                "Its readouts lie off the grid, and it does not say where. Give the `trajectory`.",
            )
            return [data]
        # In a scan of slices, a third number is a density weight.
        ndim = min(stored, 3 if _whole(encoding, "encodedSpace/matrixSize/z") > 1 else 2)
        self._source.require_bytes(len(chosen) * shape[1] * stored * 4)
        path = np.array([self._points(frame, stored) for frame in frames])[..., ndim - 1 :: -1]
        path = path[0] if (path == path[0]).all() else path.reshape(*outer, *shape, ndim)
        return [data, Array.of(f"{name}_trajectory".removeprefix("kspace_"), path)]

    def _shared(self, field: str, chosen: Values) -> int:
        if np.ptp(values := self.heads[field][chosen]):
            raise ValueError(f"its ISMRMRD readouts differ in {field}")
        return int(values[0])

    def _samples(self, chosen: list[int]) -> Iterator[tuple[int, Values]]:
        """As (coil, sample)."""
        for index, values in self._stored("data", chosen):
            samples = values.view("c8").reshape(-1, self.heads["number_of_samples"][index])
            if len(samples) != self.heads["active_channels"][index]:
                raise ValueError(f"readout {index} is damaged")
            yield index, self._kept(index, samples)

    def _points(self, chosen: list[int], ndim: int) -> Values:
        """As (readout, sample, coordinate)."""
        stored = self._stored("traj", chosen)
        return np.array([self._kept(n, values.reshape(-1, ndim).T).T for n, values in stored])

    def _kept(self, index: int, samples: Values) -> Values:
        kept = samples[:, self._first[index] : self._stop[index]]
        return kept[:, ::-1] if self._is_reversed[index] else kept

    def _stored(self, field: str, chosen: list[int]) -> Iterator[tuple[int, Values]]:
        for start in range(0, len(chosen), _BATCH):
            batch = chosen[start : start + _BATCH]
            yield from zip(batch, self._dataset.fields(field)[batch], strict=True)


def _whole(encoding: ElementTree.Element, path: str) -> int:
    """0 if it is absent."""
    return int(encoding.findtext("/".join(f"{{*}}{part}" for part in path.split("/"))) or 0)
