"""A slice's bad samples by kind: the plain ones first, and then those that the likelihood adds."""

import numpy as np

from models.common.shapes import Values
from models.noise import readout
from models.noise.bad_samples import bad_samples
from models.noise.k_space_spikes import k_space_spike_heights
from models.noise.kriging import offset_lines
from models.noise.local_scenes import BlurredScene, ScannedScene
from models.noise.model import NoiseModel, signal_size
from models.noise.responses import has_sharp_edges, is_blurred, point_responses, sampled_kernel
from models.noise.robust import quantum, rough_std, thinned
from models.noise.spikes import SIGNIFICANT, Responses, spike_heights, with_stuck_samples
from models.noise.weak_cells import weak_cells
from models.noise.windows import LocalScene
from models.noise.zingers import zinger_heights
from models.physics.instrument import Instrument
from models.specs.noise import Search

_LEAST_STD = 1e-4  # Of the data. Noise-free ones still have the errors of whatever made them.
FINDINGS = {
    "wrapped_counts": ("had wrapped below zero", "read as negative"),
    "zero_border": ("form a border of exact zeros", "taken as not measured"),
    "dead_lines": ("lie on rows or columns that are stuck, weak or offset", "left out"),
    "outliers": ("are sharper than anything that the instrument can give", "left out"),
    "saturated": ("are clipped at {ceiling:g}", "taken to say only: at least that"),
}


class Flaws:
    def __init__(
        self,
        recorded: Values,
        data: Values,
        instrument: Instrument,
        search: Search,
        responses: Responses | None,
    ) -> None:
        self.found: dict[str, Values] = {}
        self.data, self._given, self._search, self._instrument = data, data, search, instrument
        self._heights, self._mended, self._ceiling = np.zeros(()), data, search.saturation
        self._step = self._least_std = 0.0
        self._is_blurred = False
        if (origin := instrument.recording.zero_frequency(data.shape)) is None:
            self._search_readings(recorded, responses)
        elif search.mode != "off":
            self._heights = k_space_spike_heights(data, origin)
            self._note("outliers", self._heights > 0)

    def _search_readings(self, recorded: Values, responses: Responses | None) -> None:
        data, instrument = self.data, self._instrument
        measured = np.isfinite(data)
        values = np.where(measured, recorded, np.nan).astype(np.float64)
        if self._search.mode != "off":
            whole = recorded if measured.all() else values
            if (change := readout.wrapped_by(whole)) is not None:
                self._note("wrapped_counts", change != 0)
                values += change
                self.data = np.where(measured, instrument.recording.prepare(values), np.nan)
            self._search_cells(values, responses)
        rest = np.where(self.excluded, np.nan, values)
        if self._ceiling is None and np.isfinite(rest).any():
            self._ceiling = readout.ceiling(rest)
            if self._ceiling is not None and readout.is_fill_value(rest, self._ceiling):
                self._note("outliers", (rest == self._ceiling) | self.found.get("outliers", False))
                self._heights = np.where(rest == self._ceiling, np.inf, self._heights)
                return
        if self._ceiling is not None:
            self._note("saturated", rest >= self._ceiling)

    def _search_cells(self, values: Values, responses: Responses | None) -> None:
        instrument, scan = self._instrument, self._instrument.scan(values.shape)
        self._step = quantum(self.data)
        if instrument.grid.aligned or scan:
            self._note("dead_lines", readout.stuck_lines(values))
        if instrument.grid.aligned:
            abrupt = has_sharp_edges(instrument)
            self._note("zero_border", readout.padding(self.kept, self._step, abrupt=abrupt))
        data = self.kept
        size = signal_size(data)
        typical = min(size, float(np.median(np.abs(data[np.isfinite(data)]))))
        # Where most samples have no noise to show, the others must still stand out of the signal.
        std = max(rough_std(data), self._step / 2, _LEAST_STD * typical) or _LEAST_STD * size
        self._least_std = max(self._step / 2, _LEAST_STD * typical) or std
        if not std or data.ndim > 3:
            return
        if scan:
            if scan.clean is not False:
                self._heights, self._mended = zinger_heights(data, std, scan)
                if (weak := weak_cells(self._mended, scan.cell_axis)).any():
                    self._leave_out_lines(weak)
        else:
            self._heights, self._mended = spike_heights(
                data,
                std,
                point_responses(instrument, responses),
                [0.0, *readout.FULL_SCALES],
                expected=self._search.mode == "expected",
            )
            self._is_blurred = is_blurred(instrument)
            if self._is_blurred and data.ndim > 1:
                lines = offset_lines(data, std, sampled_kernel(instrument))
                self._leave_out_lines(lines & np.isfinite(self._given))
            self._heights = with_stuck_samples(data, self._heights, std)
        self._note("outliers", self._heights > 0)

    def _leave_out_lines(self, lines: Values) -> None:
        self._note("dead_lines", lines | self.found.get("dead_lines", False))
        self._heights, self._mended = self._heights * ~lines, np.where(lines, np.nan, self._mended)

    def refit(self, noise: NoiseModel, ripple: Values | float) -> bool:
        """Adds the samples that are bad given that noise and ripple. Whether there were any."""
        if (scene := self._local_scene(noise)) is None:
            return False
        clipped = self.found.get("saturated", np.zeros(self.data.shape, bool))
        data = np.where(clipped, self.data, self.kept) - ripple
        stds = np.fmax(noise.stds / noise.white_factor, self._least_stds(noise))
        if self._instrument.recording.open_beam is not None:
            # Too many counts are too little attenuation.
            data = -data
        bad = bad_samples(data, clipped, stds, scene, float(np.mean(self.found.get("outliers", 0))))
        if not bad.any():
            return False
        bad |= self.found.get("outliers", False)
        bad |= with_stuck_samples(self.data, 1.0 * bad, rough_std(data)) > 0
        self.found.pop("saturated", None)
        self._note("outliers", bad)
        self._note("saturated", clipped & ~bad)
        return True

    def _local_scene(self, noise: NoiseModel) -> LocalScene | None:
        if self._is_blurred:
            return BlurredScene(sampled_kernel(self._instrument), noise.correlation)
        # Every edge in a scan is a suspect, so only one with plain zingers is searched for more.
        scan = self._instrument.scan(self.data.shape)
        if scan and "outliers" in self.found and self._least_std:
            return ScannedScene.of(scan, self.data.shape)
        return None

    def _least_stds(self, noise: NoiseModel) -> Values:
        least = np.array(self._least_std)
        if noise.detector or not self._step or self._instrument.recording.open_beam is not None:
            return least
        # A few peaks are too few to show that they have the noise of counts.
        light = np.nan_to_num(self._mended - np.quantile(thinned(self._mended), 0.1)).clip(0)
        return np.asarray(np.maximum(least, np.sqrt(self._step * light)))

    def drop_insignificant(self, noise: NoiseModel) -> bool:
        """Keeps the spikes that the noise at their own level cannot give. Whether any went."""
        if (spikes := self.found.pop("outliers", None)) is None:
            return False
        stds = np.broadcast_to(noise.stds / noise.white_factor, spikes.shape)[spikes]
        if noise.detector and self._instrument.recording.open_beam is None:
            level = np.fmax(self.data, self._mended)[spikes] - noise.detector.offset
            stds = np.sqrt(noise.detector.variance(level))
        elif noise.is_guess and self._step and self._instrument.recording.open_beam is None:
            # A few peaks are too few to show that they have the noise of counts.
            light = np.nan_to_num(self._mended[spikes] - np.nanquantile(self._mended, 0.1)).clip(0)
            stds = np.maximum(stds, np.sqrt(self._step * light))
        real = spikes.copy()
        real[spikes] = self._heights[spikes] > SIGNIFICANT * np.maximum(stds, self._step / 2)
        self._note("outliers", real)
        return bool(np.any(real != spikes))

    def keep_requested(self) -> list[str]:
        """Drops the findings that the request did not ask for, and describes them."""
        asked = {"saturated"} if self._search.saturation is not None else set()
        dropped = [self.describe(code) for code in self.found if code not in asked]
        self.found = {code: self.found[code] for code in asked & self.found.keys()}
        self.data = self._given
        return dropped

    def describe(self, code: str) -> str:
        where = self.found[code]
        first = ", ".join(map(str, np.unravel_index(where.argmax(), where.shape)))
        what = FINDINGS[code][0].format(ceiling=self._ceiling)
        return f"{where.sum()} of {where.size} samples {what}, first at [{first}]"

    @property
    def excluded(self) -> Values:
        masks = [mask for code, mask in self.found.items() if code != "wrapped_counts"]
        return np.any(masks, axis=0) if masks else np.zeros(self.data.shape, bool)

    @property
    def kept(self) -> Values:
        return np.where(self.excluded, np.nan, self.data) if self.found else self.data

    def _note(self, code: str, where: Values) -> None:
        """Something must be left to invert."""
        if where.any() and np.any(np.isfinite(self.kept) & ~where):
            self.found[code] = where
