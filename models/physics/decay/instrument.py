"""A sum of exponentials: fluorescence lifetimes, and NMR's T1 and T2."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from models.common.errors import InputError
from models.common.grid import Axis, Grid
from models.common.layout import Layout, layout_matching
from models.common.shapes import Shape, Values, is_vector
from models.physics.cost import Cost
from models.physics.decay.exponentials import Form, best_shift, curves
from models.physics.decay.faults import ECHO_OSCILLATION, light_before_the_pulse
from models.physics.decay.photon_counts import dark_level, onset, recorded_span
from models.physics.decay.stray_peaks import stray_peak
from models.physics.fault import Fault
from models.physics.instrument import NOT_STORED, Findings, Instrument, size_needed
from models.physics.kinds import Kind, register_kind
from models.physics.recording import MaskedRecording, Recording
from models.physics.responses import shifted
from models.physics.result_grid import ResultGrid

_PER_DECADE, _LIFETIME_COUNTS = 20, (32, 128)
_LONGEST = 2.0  # Of the recorded span. Slower decays all look alike.
_SHORTEST = 0.5  # Of the first time. Faster decays are over by then, so no amount of them shows.
_LATE_START = 0.1  # Of the recorded span.
_MOST_ENTRIES = 1 << 26
_SUMMED_CURVES = 256  # Of a stack, to find what they share.
_TIME_NAMES = "HT"
_LATE_PEAK = 0.5
"""A curve that starts below this share of its peak has a rise, which no sum of decays has."""


@dataclass(frozen=True, eq=False)
class DecayInstrument(Instrument):
    times: Values | None = None
    lifetimes: Values | None = None
    response: Values | None = None
    """At the times, once those are known."""
    form: Form = "decay"
    unit: str = ""
    step: float = field(default=0.0, metadata=NOT_STORED)
    """Of a file's time axis, where it lists no times."""
    response_times: Values | None = field(default=None, metadata=NOT_STORED)
    shift: float | None = field(default=0.0, metadata=NOT_STORED)
    """By which the response is delayed, once the times are known. None: as the data show."""
    live: Values | None = field(default=None, metadata=NOT_STORED)
    """The samples that the counter recorded, if not all."""
    dark: float = field(default=0.0, metadata=NOT_STORED)
    """The level of the curves before the pulse."""
    earlier_pulses: float | None = None
    """The light that they leave, over that of pulses as far apart as the recording is long."""

    centroid_name = "mean_lifetime"

    @property
    def data_ndim(self) -> int:
        return 1

    @property
    def is_nonnegative(self) -> bool:
        return True

    @property
    def grid(self) -> ResultGrid:
        heading = f"lifetime [{self.unit}]" if self.unit else "lifetime"
        axis = None if self.lifetimes is None else Axis(self.lifetimes, heading)
        return ResultGrid(aligned=False, axis=axis)

    @property
    def recording(self) -> Recording:
        return Recording() if self.live is None else MaskedRecording(self.live)

    @property
    def findings(self) -> Findings:
        figures = {"response_shift": self.shift} if self.shift else {}
        return Findings(figures, has_baseline=bool(self.dark))

    def curves(self) -> Values:
        assert self.times is not None
        assert self.lifetimes is not None
        table = curves(self.times, self.lifetimes, self.form, self.response)
        if not self.earlier_pulses:
            return table
        since = self.times - self.times[0] + (self.times[-1] - self.times[-2])
        left = table[-1] / -np.expm1(-since[-1] / self.lifetimes)
        return np.asarray(
            table + self.earlier_pulses * left * np.exp(-since[:, None] / self.lifetimes)
        )

    def resembles(self, other: Self) -> bool:
        def close(own: Values | None, others: Values | None) -> bool:
            if own is None or others is None or own.shape != others.shape:
                return own is others
            return bool(np.linalg.norm(own - others) <= 0.05 * np.linalg.norm(others))

        names = ("times", "lifetimes", "response")
        alike = (close(getattr(self, name), getattr(other, name)) for name in names)
        return self.form == other.form and all(alike)

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        named = [axes.index(n) for n in _TIME_NAMES if axes and n in axes]
        if self.times is None:
            if named or is_vector(shape):
                return Layout(shape, (named[0] if named else int(np.argmax(shape)),))
            return super().data_layout(shape, axes, field)
        fits = [axis for axis, size in enumerate(shape) if size == len(self.times)]
        if len(fits := [axis for axis in named if axis in fits][:1] or fits) == 1:
            return Layout(shape, (fits[0],))
        return layout_matching(shape, axes, self.times.shape, field, "the operator's `times`")

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        if self.lifetimes is None:
            return super().truth_layout(shape, axes, field)
        name = "the operator's `lifetimes`"
        return layout_matching(shape, axes, self.lifetimes.shape, field, name)

    def result_shape(self, data_shape: Shape) -> Shape:
        return self.synthetic_shape(0)

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        if self.times is None:
            raise _times_needed()
        return self.times.shape

    def synthetic_shape(self, side: int) -> Shape:
        if self.lifetimes is None:
            raise size_needed("times")
        return self.lifetimes.shape

    def costs(self, data_shape: Shape) -> list[Cost]:
        lifetimes = self.result_shape(data_shape)[0]
        table = Cost.of_matrix("times and lifetimes", data_shape[0] * lifetimes)
        # Non-negative least squares may take up the lifetimes one by one.
        return [table, Cost("lifetimes", once=table.per_pass * lifetimes)]

    def for_grid(self, grid: Grid, *, of_truth: bool) -> Self:
        if self.times is not None or of_truth or not (step := next(iter(grid.steps), None)):
            return self
        is_time = step.in_unit("s") is not None
        decay = replace(self, unit=self.unit or (step.unit or "") * is_time)
        if grid.positions is not None:
            return decay.at(grid.positions.astype(float), "measurement")
        return replace(decay, step=step.size) if is_time else decay

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        decay = self
        if self.times is None:
            if not self.step:
                raise _times_needed()
            decay = self.at(self.step * np.arange(layout.slice_shape[0]), "measurement")
        assert decay.times is not None
        if self.response is not None:
            return decay
        order = np.argsort(decay.times)
        curve = layout.take(values, layout.count // 2)[order][decay.times[order] >= 0]
        if self.form == "inversion_recovery" and _is_rectified(curve.astype(float)):
            return decay.warned(
                "recovery_without_sign",
                "The curve falls to about zero and rises again, as the magnitude of a recovery "
                "does, but this form starts below zero. Negate the samples before the dip.",
            )
        if self.form != "decay" or not _has_rise(curve.astype(float)):
            return decay
        return decay.warned(
            "decay_rises",
            "The curve rises before it falls, if it falls at all, and a sum of decays cannot. "
            "Give the instrument's `response`, start the curve at its peak, or set `form`.",
        )

    def fitted_to(self, values: Values, layout: Layout) -> Self:
        if self.response is None:
            return self
        some = range(0, layout.count, math.ceil(layout.count / _SUMMED_CURVES))
        total = np.sum([layout.take(values, index) for index in some], axis=0, dtype=float)
        return self._for_counter(total, len(some))._without_stray_peak(total)._aligned_with(total)

    def _for_counter(self, total: Values, count: int) -> Self:
        assert self.response is not None
        decay, (start, stop) = self, recorded_span(total)
        if stop - start < len(total):
            live = np.isin(np.arange(len(total)), range(start, stop))
            decay = replace(decay, live=live).warned(
                "dead_channels",
                f"Only the samples {start} to {stop - 1} hold even dark counts, so the empty ones "
                "at the ends were left out.",
            )
        return replace(decay, dark=dark_level(total[start : onset(self.response)]) / count)

    def _without_stray_peak(self, total: Values) -> Self:
        assert self.times is not None
        assert self.lifetimes is not None
        assert self.response is not None
        curve = self.recording.prepare(total)
        if peak := stray_peak(curve, self.times, self.lifetimes, self.form, self.response):
            return replace(self, response=peak.response).warned("stray_peak", peak.describe())
        return self

    def _aligned_with(self, total: Values) -> Self:
        if self.shift is not None:
            return self
        times, lifetimes, response = self.times, self.lifetimes, self.response
        assert times is not None
        assert lifetimes is not None
        assert response is not None
        curve = self.recording.prepare(total)
        if not (shift := best_shift(curve, times, lifetimes, self.form, response)):
            return replace(self, shift=0.0)
        return replace(self, response=shifted(response, times, shift), shift=shift).warned(
            "response_shifted",
            f"The curve fits far better with the response delayed by {shift:.3g}, in the unit of "
            'the times, so that was done. To keep it in place, set "shift": 0.',
        )

    def faults(self, data: Values, origin: Shape) -> list[Fault]:
        assert self.times is not None
        if self.form != "decay" or np.any(np.diff(self.times) <= 0):
            return []
        return [ECHO_OSCILLATION if self.response is None else light_before_the_pulse(data)]

    def for_truth(self, layout: Layout) -> Self:
        if self.times is None:
            raise _times_needed()
        return self

    def at(self, times: Values, field: str) -> Self:
        """With those times, and with what follows from them."""
        steps = np.diff(np.unique(times))
        if not len(steps) or times.max() <= 0:
            raise InputError(
                "invalid_times", f"{field}: a decay needs two different times, and one above 0."
            )
        decay, lifetimes = self, self.lifetimes
        if lifetimes is None:
            # With a response, the decays start at its pulse and not at time 0.
            first = float(times.min()) if self.response is None else 0.0
            late = _LATE_START * float(np.ptp(times))
            shortest = max(float(steps[0]), min(_SHORTEST * first, late))
            longest = _LONGEST * float(times.max())
            count = round(_PER_DECADE * math.log10(max(1, longest / shortest)))
            lifetimes = np.geomspace(shortest, longest, int(np.clip(count, *_LIFETIME_COUNTS)))
            if first > max(late, 2 * steps[0]):
                decay = self.warned(
                    "decay_starts_late",
                    f"The first sample is at {first:.4g}, but the amplitudes are those at time 0, "
                    f"so lifetimes below {shortest:.3g} were left out. If the curve begins at its "
                    "first sample, count the times from there; otherwise give `lifetimes`.",
                )
        if len(times) * len(lifetimes) > _MOST_ENTRIES:
            raise InputError(
                "too_much_work",
                f"{field}: {len(times):,} times by {len(lifetimes):,} lifetimes is over the "
                f"limit of {_MOST_ENTRIES:,}. Bin the curve, or give fewer lifetimes.",
            )
        response = self._response_at(times)
        return replace(
            decay, times=times, lifetimes=lifetimes, response=response, response_times=None
        )

    def _response_at(self, times: Values) -> Values | None:
        if (response := self.response) is None:
            return None
        if (own := self.response_times) is not None and self._shares_unit(own, times):
            order = np.argsort(own)
            widths = np.gradient(np.sort(times))[np.argsort(np.argsort(times))]
            response = np.interp(times, own[order], response[order], left=0, right=0) * widths
        else:
            response = np.pad(response[: len(times)], (0, max(0, len(times) - len(response))))
        if self.shift:
            response = shifted(response, times, self.shift)
        if not response.sum() > 0:
            raise InputError(
                "invalid_response",
                "operator.response: it holds no light at the measurement's times. Record both "
                "on one time axis, and check any shift and background.",
            )
        return np.asarray(response / response.sum())

    @staticmethod
    def _shares_unit(own: Values, times: Values) -> bool:
        """A response that lists channel numbers goes sample by sample with given times."""
        return len(own) != len(times) or not np.array_equal(own, own[0] + np.arange(len(own)))


def _has_rise(curve: Values) -> bool:
    parts = np.array_split(curve[np.isfinite(curve)], 16)
    levels = [float(part.mean()) for part in parts if part.size]
    return len(levels) > 2 and 0 < max(levels) > levels[0] / _LATE_PEAK


def _is_rectified(curve: Values) -> bool:
    known = curve[np.isfinite(curve)]
    return len(known) > 2 and 0 <= known.min() < min(known[0], known[-1]) / 2


def _times_needed() -> InputError:
    return InputError(
        "times_needed",
        "operator.times: it is missing, and there is no table of measurements with a time axis "
        "to take it from. Give the time of each sample.",
    )


register_kind("decay", Kind(DecayInstrument, ".operator:DecayOperator"))
