"""What is known of one slice's noise before anything is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.common.shapes import Values
from models.noise.correlation import white_factor
from models.noise.poisson import Detector, fit_detector, local_mean
from models.noise.white import white_noise_std
from models.physics.instrument import Instrument
from models.specs.noise import GaussianNoise, Noise, PoissonNoise

_LEAST_RELATIVE_STD = 1e-5
"""Data with no noise to be seen still have their rounding."""
LARGE_OFFSET = 10.0  # Times the contrast. Ordinary pictures and spectra have less.
_CONSTANT = 1e-14  # Data that vary by a smaller share differ only by their rounding.


@dataclass(frozen=True, eq=False)
class NoiseModel:
    stds: Values
    """One number or one per sample. For counts, those of a Gaussian approximation.

    For correlated noise, those of the white noise that would hide as much of a scene. So an
    estimator that knows only independent noise needs nothing else.
    """
    is_guess: bool = False
    """Whether the level is yet to be refined by a fit. The pattern stays."""
    detector: Detector | None = None
    counted: bool = False
    """Whether the likelihood is Poisson."""
    correlation: Values | None = None
    """Of noise / std with its neighbours. It has odd sides, and 1 in the middle."""
    raised: float = 1.0
    """The factor by which fits have changed the level since it was read from the data."""

    @property
    def kind(self) -> str:
        kind = "poisson" if self.detector else "gaussian"
        return kind if self.correlation is None else f"correlated {kind}"

    @property
    def white_factor(self) -> float:
        """`stds` over the std that each sample really has."""
        return 1.0 if self.correlation is None else white_factor(self.correlation)

    @property
    def offset(self) -> float:
        """The reading with no signal."""
        return self.detector.offset if self.detector and self.counted else 0.0

    def times(self, factor: float) -> "NoiseModel":
        detector = self.detector and self.detector.with_std_times(factor)
        return replace(
            self, stds=self.stds * factor, detector=detector, raised=self.raised * factor
        )


def correlated(stds: Values, correlation: Values | None) -> NoiseModel:
    """From the std that each sample really has."""
    if correlation is None:
        return NoiseModel(stds)
    return NoiseModel(stds * white_factor(correlation), correlation=correlation)


def with_detector(
    data: Values, detector: Detector, correlation: Values | None, *, counted: bool
) -> NoiseModel:
    noise = correlated(detector.stds(data - detector.offset), correlation)
    return replace(noise, detector=detector, counted=counted)


def common_noise(found: Sequence[NoiseModel], data: Values) -> NoiseModel:
    """For a part of a slice: the median of what other parts gave, with nothing left to estimate."""

    def typical(some: Sequence[NoiseModel]) -> NoiseModel:
        return sorted(some, key=lambda noise: noise.white_factor)[len(some) // 2]

    raised = float(np.median([noise.raised for noise in found]))
    # A part that is evenly bright cannot show that the noise grows.
    if growing := [noise for noise in found if noise.detector]:
        detectors = [noise.detector for noise in growing if noise.detector]
        detector, like = Detector(*map(float, np.median(detectors, axis=0))), typical(growing)
        counted = all(noise.counted for noise in growing)
        noise = with_detector(data, detector, like.correlation, counted=counted)
        return replace(noise, raised=raised)
    stds = np.array(np.median([noise.stds for noise in found]))
    return NoiseModel(stds, correlation=typical(found).correlation, raised=raised)


def noise_model(data: Values, noise: Noise | None, instrument: Instrument) -> NoiseModel:
    """For one slice, with NaN for gaps. What `noise` leaves out is estimated, as independent."""
    if isinstance(noise, GaussianNoise) and isinstance(noise.std, float):
        return NoiseModel(np.array(noise.std))
    beam = instrument.recording.open_beam
    if isinstance(noise, PoissonNoise):
        return _counting(data, noise) if beam is None else _transmission(data, beam, noise)
    pattern = np.ones(())
    if beam is not None:
        # Fewer photons get through thick parts, and the logarithm magnifies their noise.
        pattern = np.exp(local_mean(data) / 2)
        pattern /= np.median(pattern)
    if (background := instrument.recording.background_samples(data)) is not None:
        # The power of complex noise has a median of 2 ln 2 σ².
        level = float(np.median(np.abs(background))) / math.sqrt(2 * math.log(2))
    elif np.iscomplexobj(data):
        level = math.hypot(white_noise_std(data.real), white_noise_std(data.imag)) / math.sqrt(2)
    else:
        level = white_noise_std(data) if beam is None else _whitened_std(data, pattern)
    return NoiseModel(pattern * max(level, _LEAST_RELATIVE_STD * (signal_size(data) or 1.0)), True)


def rms(values: Values) -> float:
    """Over the finite values, without overflow."""
    sizes = np.abs(values[np.isfinite(values)])
    peak = float(sizes.max())
    return peak * float(np.sqrt(np.mean((sizes / peak) ** 2))) if peak else 0.0


def signal_size(values: Values) -> float:
    """What a noise floor is relative to: their RMS, without any offset that dwarfs the contrast."""
    if not (size := rms(values)):
        return 0.0
    contrast = float(np.std(values[np.isfinite(values)] / size))
    if contrast < _CONSTANT:
        return size
    return size * min(1.0, max(LARGE_OFFSET * contrast, _CONSTANT / _LEAST_RELATIVE_STD))


def _counting(data: Values, noise: PoissonNoise) -> NoiseModel:
    detector = fit_detector(data, noise)
    return replace(with_detector(data, detector, None, counted=True), is_guess=noise.gain is None)


def _transmission(data: Values, beam: Values, noise: PoissonNoise) -> NoiseModel:
    """The logarithm of counts is close to Gaussian. The dark frame has removed the offset."""
    detector = fit_detector(beam * np.exp(-data), noise.model_copy(update={"offset": 0.0}))
    counts = np.maximum(beam * np.exp(-local_mean(data)), detector.gain)
    return NoiseModel(np.sqrt(detector.variance(counts)) / counts, noise.gain is None, detector)


def _whitened_std(data: Values, pattern: Values) -> float:
    """exp(−g / 2) has the same noise everywhere, in proportion to that of g at the pattern's 1."""
    root = np.exp(-data / 2)
    return 2 * white_noise_std(root) / float(np.nanmedian(root * pattern))
