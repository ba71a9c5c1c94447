"""What is known of one slice's noise before anything is solved."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.noise.poisson import Detector, fit_detector, local_mean
from models.noise.white import white_noise_std
from models.pipeline.slices import Slice
from models.specs.arrays import Values
from models.specs.noise import GaussianNoise, Noise, PoissonNoise
from models.specs.operators.fourier import FourierInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.tomography import TomographyInstrument

_OUTER_SHARE = 0.1
_LEAST_RELATIVE_STD = 1e-5


@dataclass(frozen=True, eq=False)
class NoiseModel:
    data: Values
    """Less any offset."""
    stds: Values
    """One number or one per sample. For counts, those of a Gaussian likeness."""
    is_guess: bool = False
    """Whether the level is yet to be refined by a fit. The pattern stays."""
    detector: Detector | None = None
    counted: bool = False
    """Whether the likelihood is Poisson."""

    def times(self, factor: float) -> "NoiseModel":
        detector = self.detector and self.detector.with_std_times(factor)
        return replace(self, stds=self.stds * factor, detector=detector)


def common_noise(found: list[NoiseModel]) -> Noise:
    """The median of what parts of one slice gave, with nothing left to estimate."""
    if detectors := [noise.detector for noise in found if noise.detector]:
        gain, offset, read_std = map(float, np.median(detectors, axis=0))
        return PoissonNoise(kind="poisson", gain=gain, offset=offset, read_std=read_std)
    return GaussianNoise(kind="gaussian", std=float(np.median([noise.stds for noise in found])))


def noise_model(piece: Slice, noise: Noise | None, instrument: Instrument) -> NoiseModel:
    data = piece.data
    if piece.noise_stds is not None:
        return NoiseModel(data, piece.noise_stds)
    if isinstance(noise, GaussianNoise) and isinstance(noise.std, float):
        return NoiseModel(data, np.array(noise.std))
    beam = instrument.beam(piece.index) if isinstance(instrument, TomographyInstrument) else None
    if isinstance(noise, PoissonNoise):
        return _counting(data, noise) if beam is None else _transmission(data, beam, noise)
    pattern = np.ones(())
    if beam is not None:
        # Fewer photons get through thick parts, and the logarithm magnifies their noise.
        pattern = np.exp(local_mean(data) / 2)
        pattern /= np.median(pattern)
    if isinstance(instrument, FourierInstrument):
        level = _outer_kspace_std(data, instrument.dimensions)
    elif np.iscomplexobj(data):
        level = math.hypot(white_noise_std(data.real), white_noise_std(data.imag)) / math.sqrt(2)
    else:
        level = white_noise_std(data) if beam is None else _whitened_std(data, pattern)
    return NoiseModel(data, pattern * max(level, _LEAST_RELATIVE_STD * (rms(data) or 1.0)), True)


def rms(values: Values) -> float:
    """Over the finite values, without overflow."""
    sizes = np.abs(values[np.isfinite(values)])
    peak = float(sizes.max())
    return peak * float(np.sqrt(np.mean((sizes / peak) ** 2))) if peak else 0.0


def _counting(data: Values, noise: PoissonNoise) -> NoiseModel:
    detector = fit_detector(data, noise)
    signal = data - detector.offset
    return NoiseModel(signal, detector.stds(signal), noise.gain is None, detector, counted=True)


def _transmission(data: Values, beam: Values, noise: PoissonNoise) -> NoiseModel:
    """The logarithm of counts is close to Gaussian. The dark frame has removed the offset."""
    detector = fit_detector(beam * np.exp(-data), noise.model_copy(update={"offset": 0.0}))
    counts = np.maximum(beam * np.exp(-local_mean(data)), detector.gain)
    return NoiseModel(
        data, np.sqrt(detector.variance(counts)) / counts, noise.gain is None, detector
    )


def _whitened_std(data: Values, pattern: Values) -> float:
    """exp(−g / 2) has the same noise everywhere, in proportion to that of g at the pattern's 1."""
    root = np.exp(-data / 2)
    return 2 * white_noise_std(root) / float(np.nanmedian(root * pattern))


def _outer_kspace_std(data: Values, dimensions: int) -> float:
    """Far from the centre little but noise is left, whose power has a median of 2 ln 2 σ²."""
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in data.shape[-dimensions:]), indexing="ij")
    radius = np.broadcast_to(np.linalg.norm(axes, axis=0), data.shape)[np.isfinite(data)]
    outer = data[np.isfinite(data)][radius >= np.quantile(radius, 1 - _OUTER_SHARE)]
    return float(np.median(np.abs(outer))) / math.sqrt(2 * math.log(2))
