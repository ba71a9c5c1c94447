"""Fit a slice's bad samples, its ripple and its noise by turns, since each hides the others."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from models.common.errors import Notice, remedy
from models.common.shapes import Values
from models.noise.flaws import FINDINGS, Flaws
from models.noise.model import NoiseModel
from models.noise.nuisance import Nuisance
from models.noise.responses import sampled_kernel
from models.noise.ripple import find_ripple
from models.noise.robust import rough_std
from models.noise.spikes import Responses
from models.physics.instrument import Instrument
from models.specs.noise import Search

_ROUNDS = 3  # Of expectation-maximisation.
_OFF = 'To keep them, give `noise` the field "outliers": false.'


@dataclass(frozen=True, eq=False)
class Screened:
    data: Values
    """With NaN for gaps, and for what was left out."""
    noise: NoiseModel
    excluded: Values | None = None
    saturated: Values | None = None
    """The data at the clipped samples, and NaN elsewhere."""
    notices: list[Notice] = field(default_factory=list)
    nuisances: list[Nuisance] = field(default_factory=list)
    """Their estimates are still in the data."""


def screen(
    recorded: Values,
    data: Values,
    instrument: Instrument,
    search: Search,
    noise_of: Callable[[Values], NoiseModel],
    responses: Responses | None = None,
    *,
    fits_ripple: bool = False,
) -> Screened:
    """`data` is the prepared recording. `responses` serve an instrument that has no kernel."""
    is_unsearchable = (
        np.iscomplexobj(data) and instrument.recording.zero_frequency(data.shape) is None
    )
    if is_unsearchable or (search.mode == "off" and search.saturation is None):
        return Screened(data, noise_of(data))
    if search.mode == "warn" and (scan := instrument.scan(data.shape)) and scan.clean:
        search = search._replace(mode="act")
    flaws = Flaws(recorded, data, instrument, search, responses)
    noise = noise_of(flaws.kept)
    if flaws.drop_insignificant(noise):
        noise = noise_of(flaws.kept)
    fits_ripple &= instrument.grid.aligned and search.mode == "act" and search.cleans_scans
    ripple = None
    for turn in range(_ROUNDS):
        has_changed = flaws.refit(noise, ripple[0].estimate if ripple else 0.0)
        if fits_ripple and (has_changed or not turn):
            kernel = None if instrument.kernel is None else sampled_kernel(instrument)
            ripple = find_ripple(flaws.kept, rough_std(flaws.kept), kernel)
            has_changed |= bool(ripple)
        if not has_changed:
            break
        noise = noise_of(flaws.kept - ripple[0].estimate if ripple else flaws.kept)
    notices = [ripple[1]] if ripple else []
    if search.mode == "warn" and (dropped := flaws.keep_requested()):
        noise = noise_of(flaws.kept)
        advice = 'They were used as they are. Add "outliers": true to `noise`, or leave it out.'
        message = f"{'; '.join(dropped)}. {advice}"
        notices.append(Notice("bad_samples", message, remedy(noise={"outliers": True})))
    for code in flaws.found:
        off = "" if code == "saturated" and search.saturation is not None else f" {_OFF}"
        notices.append(Notice(code, f"{flaws.describe(code)}. They were {FINDINGS[code][1]}.{off}"))
    if noise.is_guess and noise.correlation is not None:
        notices.append(_correlation_notice(noise.correlation))
    saturated = flaws.found.get("saturated")
    return Screened(
        flaws.kept,
        noise,
        flaws.excluded if flaws.found else None,
        None if saturated is None else np.where(saturated, flaws.data, np.nan),
        notices,
        [ripple[0]] if ripple else [],
    )


def _correlation_notice(correlation: Values) -> Notice:
    strongest = np.sort(correlation, axis=None)[-2:][0]
    return Notice(
        "correlated_noise",
        f"The noise of neighbouring samples correlates by up to {strongest:.2f}, as after "
        'resampling. That was allowed for. To take it as white, give `noise` the kind "gaussian" '
        'or "poisson".',
    )
