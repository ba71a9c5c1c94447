"""A training's measurements, with their bad samples left out as an inversion's are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from models.common.errors import Notice
from models.common.shapes import Values
from models.noise.automatic import uneven_or_correlated
from models.noise.model import NoiseModel, common_noise, noise_model
from models.noise.robust import rough_std
from models.noise.scans import scan_faults
from models.noise.screening import screen
from models.physics.instrument import Instrument
from models.physics.points import point_pictures
from models.specs.noise import AutoNoise, Noise, Search
from models.specs.plans.examples import Example


class Screener:
    def __init__(self, noise: Noise | None, survey: Sequence[Example]) -> None:
        self._search, self._found = Search.of(noise), list[NoiseModel]()
        self._raised: dict[str, dict[str, tuple[str, Notice]]] = defaultdict(dict)
        if noise is None or isinstance(noise, AutoNoise):
            found = [self._own_noise(example) for example in survey]
            # One instrument has one kind of noise, and most of its items show it.
            if 2 * sum(one is not None for one in found) > len(found):
                self._found = [one for one in found if one]

    @property
    def noise(self) -> NoiseModel | None:
        """That of the surveyed items, if it grows with the signal or is correlated."""
        return common_noise(self._found, np.ones(1)) if self._found else None

    def prepared(self, example: Example, maker: Instrument) -> Values:
        """With NaN for gaps, and for what was left out."""
        recorded = example.measurement
        assert recorded is not None
        data = maker.recording.prepare(recorded)
        if not (known := np.isfinite(data)).any():
            return data
        data = data if known.all() else np.where(known, data, np.nan)
        if np.iscomplexobj(data):
            return data
        responses, exact = partial(point_pictures, maker, data.shape), data * np.float64(1)
        found = screen(
            recorded, exact, maker, self._search, partial(self._noise_of, maker), responses
        )
        kept, notices, scan = found.data, found.notices, maker.scan(data.shape)
        if scan and (self._search.cleans_scans if scan.clean is None else scan.clean):
            faults, scan_notices = scan_faults(kept, found.noise.stds, scan)
            kept, notices = kept - sum(fault.estimate for fault in faults), notices + scan_notices
        for notice in notices:
            self._raised[notice.code][example.field] = (example.label, notice)
        return kept.astype(np.result_type(data, np.float32)) if notices else data

    def notices(self, *, is_labelled: bool) -> list[Notice]:
        found = []
        for raised in self._raised.values():
            label, first = next(iter(raised.values()))
            where = f"In {len(raised)} of the measurements, first in {label}"
            found.append(replace(first, message=f"{where}: {first.message}"))
        if not is_labelled and (noise := self.noise) and noise.correlation is not None:
            message = (
                "The noise of neighbouring samples is correlated, and a training without truths "
                "takes a part of it for detail. Train on the raw frames, or give truths."
            )
            found.append(Notice("correlated_noise", message))
        return found

    def _own_noise(self, example: Example) -> NoiseModel | None:
        data = self.prepared(example, maker := example.makers[0])
        self._raised.clear()
        return (
            uneven_or_correlated(data * np.float64(1), maker) if np.isfinite(data).any() else None
        )

    def _noise_of(self, maker: Instrument, data: Values) -> NoiseModel:
        """Quickly, since there may be thousands."""
        if maker.recording.open_beam is not None:
            return noise_model(data, None, maker)
        if self._found:
            return common_noise(self._found, data)
        return NoiseModel(np.array(rough_std(data)), is_guess=True)
