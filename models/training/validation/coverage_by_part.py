"""Coverage beyond the mean over all pixels: of regions, in dim and bright parts, and at peaks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from models.networks.predictor import Predictor
from models.specs.saved_model import REGION_SIDES, Calibration
from models.training.data.batches import Batch
from models.training.validation.evaluation import errors_of
from models.uncertainty.by_scale import LEVEL, RegionTrial, fitted_gains, region_coverage
from models.uncertainty.calibration import half_width

_PEAK_SIDE, _PEAK_STDS = 9, 3.0
"""A peak is the highest within that side, and stands so many stds above the lowest there."""


class CoverageByPart:
    """Of the intervals at `LEVEL`, on batches of one with their truths."""

    def __init__(
        self, predictor: Predictor, calibration: Calibration, tick: Callable[[], None]
    ) -> None:
        self._predictor, self._calibration, self._tick = predictor, calibration, tick
        self._trials: list[RegionTrial] = []
        self._held: dict[str, list[bool]] = {"dim": [], "bright": [], "peaks": []}

    def add(self, batch: Batch) -> None:
        assert batch.truth is not None
        answer, calibration = self._predictor(batch.observation), self._calibration
        std, truth = answer.std * calibration.std_scale, batch.truth
        mean, truth = (x.abs() if x.is_complex() else x for x in (answer.mean, truth))
        trial = RegionTrial(
            batch.observation, std, mean - truth, float(batch.truth_std), self._tick
        )
        self._trials.append(trial)
        scores = errors_of(answer, batch).standardized(calibration.std_scale)
        held = scores.reshape(truth.shape[1:]) <= half_width(calibration, LEVEL)
        values = truth[0].cpu().numpy()
        low, high = np.quantile(values, [1 / 3, 2 / 3])
        rise = values - minimum_filter(values, _PEAK_SIDE)
        peaks = (values == maximum_filter(values, _PEAK_SIDE)) & (
            rise > _PEAK_STDS * std[0].cpu().numpy()
        )
        for name, part in (("dim", values <= low), ("bright", values >= high), ("peaks", peaks)):
            self._held[name] += held[part].tolist()

    def gains(self, start: Sequence[float]) -> list[float]:
        return fitted_gains(self._trials, start)

    def report(self, start: Sequence[float], *, refitted: bool) -> dict[str, Any]:
        """Regions are judged on each half of the batches, with the gains of the other."""
        halves = self._trials[::2], self._trials[1::2]
        regions = [
            region_coverage(own, fitted_gains(other, start) if refitted else start)
            for own, other in (halves, halves[::-1])
            if own and other
        ]
        return {
            "level": LEVEL,
            "region_sides": list(REGION_SIDES) if regions else [],
            "regions": np.mean(regions, axis=0).tolist() if regions else [],
            **{name: float(np.mean(held)) if held else None for name, held in self._held.items()},
        }
