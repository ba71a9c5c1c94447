"""Find a PSF from blurred measurements alone: the likeliest of some families and a free kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.calibration.psf.cross_validation import SIDES, CrossValidation, lead_of, minimum_along
from models.calibration.psf.free_kernel import free_kernel
from models.calibration.psf.refinement import refined
from models.calibration.psf.spectrum import Spectrum
from models.calibration.psf.width import DECISIVE, WIDTH_STEP, WidthPosterior
from models.calibration.trials import Trials
from models.common.errors import InputError
from models.common.shapes import Values, shape_text
from models.estimators.excerpt import typical_part
from models.estimators.problem import DataTerm
from models.physics.convolution.families import FAMILIES, family_psf
from models.physics.convolution.reshaping import trimmed_psf, widened_psf
from models.physics.convolution.unknown import UnknownBlur
from models.physics.instrument import Instrument

Read = Callable[[Instrument], list[DataTerm]]
"""Some slices, screened as that instrument would have them."""
_FIRST_WIDTHS, _PRIOR_STD = (2.5, 7.0, 20.0), 0.7
_NARROWEST, _DEPTH_OVER_WIDTH = 0.8, 2.6
_FREE_SIDES, _FREE_PIXELS = (256, 256), 1 << 17
_SHARPNESSES = (0.8, 1.5)  # Either start may end in a false minimum.
_SPECTRAL_DEGREES = 40
"""No scene is a power law, so its deviances count only by their ratio, as under Student's t."""
_COSTS = {"free": 15.0, "point": -2.0}
"""In log evidence. A free kernel can also mimic the scene's own texture."""
_WIDTH_ERRORS = (0.06, 0.3)
"""If the data fix the width, and if a soft scene could mimic a part of it."""


class _Candidate(NamedTuple):
    family: str
    psf: Values
    spectrum: Spectrum | None
    losses: Values


def is_unknown(instrument: Instrument) -> bool:
    return isinstance(instrument, UnknownBlur)


def found_blur(blur: Instrument, read: Read, trials: Trials) -> Instrument:
    assert isinstance(blur, UnknownBlur)
    size = blur.psf.shape
    terms = read(blur.found(trimmed_psf(family_psf("gaussian", np.full(len(size), 2.0), size))))
    if not (terms := [term for term in terms if np.nanmax(term.data) > np.nanmin(term.data)]):
        raise InputError("psf_needed", "measurement: it is constant, so it shows no PSF.")
    terms.sort(key=lambda term: -np.nanstd(term.data) / term.rms_std)
    search = _Search(blur, terms, trials)
    best = max(candidates := search.candidates(), key=lambda one: _lead(one, candidates))
    is_fixed = best.family == "point" or search.is_fixed(best)
    found = blur.found(best.psf, _WIDTH_ERRORS[not is_fixed])
    widths = " x ".join(f"{width:.3g}" for width in found.psf_figures.values())
    named = {"free": "a free kernel", "point": "no blur at all, as a kernel"}
    shape = named.get(best.family, f"the {best.family} family, as a kernel")
    message = (
        f"The PSF was found from the measurement: {shape} of {shape_text(best.psf.shape)} samples, "
        f"{widths} wide at half its height. It is the result array `psf`."
    )
    if is_fixed:
        return found.warned("psf_found", message)
    return found.warned("psf_found", message).warned(
        "psf_width_uncertain",
        "A soft scene and a narrower PSF would look the same, so the result may be sharper than "
        "the scene. `std` allows for that. For a width that is measured, give optics or beads.",
    )


@dataclass(frozen=True)
class _Search:
    blur: UnknownBlur
    terms: Sequence[DataTerm]
    """The clearest first."""
    trials: Trials

    def candidates(self) -> list[_Candidate]:
        size = self.blur.psf.shape
        found = [(family, self._of_family(family)) for family in FAMILIES[len(size)]]
        found.append(("point", np.pad(np.ones((1,) * len(size)), 1)))
        if len(size) == 2 and min(np.divide(self.terms[0].data.shape, size)) >= 3:
            found += [("free", trimmed_psf(self._free(one))) for one in _SHARPNESSES]
        return [_Candidate(f, psf, self._spectrum(psf), self._losses(psf)) for f, psf in found]

    def is_fixed(self, found: _Candidate) -> bool:
        """Whether no soft scene explains the data with a much narrower PSF."""
        if found.spectrum is None:
            return False
        factors = np.log([[1.0], [0.75], [0.5]]) * np.ones(found.psf.ndim)
        own, *narrower = found.spectrum.costs(factors)[1]
        return bool(min(narrower) > own + DECISIVE)

    @cached_property
    def _validations(self) -> list[CrossValidation]:
        sides = SIDES[self.blur.psf.ndim]
        most = 1 if len(sides) == 3 else 2
        return [CrossValidation(typical_part(t, sides), self.trials) for t in self.terms[:most]]

    def _losses(self, psf: Values) -> Values:
        instrument = self.blur.found(psf).for_crop()
        return np.concatenate([one.losses(instrument) for one in self._validations])

    def _spectrum(self, psf: Values) -> Spectrum | None:
        return Spectrum.of(replace(self.terms[0], instrument=self.blur.found(psf)))

    def _psf(self, family: str, widths: Values) -> Values:
        size = self.blur.psf.shape
        return trimmed_psf(family_psf(family, widths.clip(_NARROWEST, size), size))

    def _of_family(self, family: str) -> Values:
        """The spectrum gives a start from which cross-validation finds no false minimum."""
        size, starts = self.blur.psf.shape, []
        shape = np.array([_DEPTH_OVER_WIDTH / self.blur.aspect, 1, 1][-len(size) :])
        for width in (w for w in _FIRST_WIDTHS if w == _FIRST_WIDTHS[0] or w < size[-1] / 2):
            psf = self._psf(family, width * shape)
            if spectrum := self._spectrum(psf):
                factors = WidthPosterior(psf.shape, 4 * _PRIOR_STD, spectrum).widths(is_sharp=True)
                least = spectrum.coarse_costs[0].min() * spectrum.dispersion
                starts.append((least, width * shape * factors.factor))
        widths = min(starts, key=lambda one: one[0])[1] if starts else _FIRST_WIDTHS[0] * shape
        psf, across = self._psf(family, widths), np.arange(len(size)) >= len(size) - 2
        best = minimum_along(
            lambda steps: self._losses(widened_psf(psf, np.exp(WIDTH_STEP * steps * across)))
        )
        validated = (WIDTH_STEP * best.steps, WIDTH_STEP * best.std)
        spectrum = self._spectrum(psf)
        posterior = WidthPosterior(psf.shape, _PRIOR_STD, spectrum, validated, len(size) < 3)
        widths[np.array(psf.shape) > 1] *= posterior.widths(is_sharp=True).estimate
        return self._psf(family, widths)

    def _free(self, sharpness: float) -> Values:
        parts = [typical_part(term, _FREE_SIDES) for term in self.terms]
        parts = parts[: max(1, _FREE_PIXELS // parts[0].data.size)]
        scales = [float(np.nanstd(part.data)) or 1.0 for part in parts]
        pictures = np.array(
            [(p.data - np.nanmean(p.data)) / s for p, s in zip(parts, scales, strict=True)]
        )
        kernel = free_kernel(pictures, parts[0].rms_std / scales[0], self.blur.psf.shape, sharpness)
        return refined(kernel, parts, self.blur, self.trials)


def _lead(one: _Candidate, candidates: Sequence[_Candidate]) -> float:
    """In log evidence, over its strongest rival."""

    def cost(of: _Candidate) -> float:
        deviance = of.spectrum.stated_deviance if of.spectrum else 1.0
        return _SPECTRAL_DEGREES / 2 * math.log(deviance) + _COSTS.get(of.family, 0.0)

    def over(other: _Candidate) -> float:
        errors = lead_of(one.losses, other.losses)
        return math.copysign(errors**2 / 2, errors) + cost(other) - cost(one)

    return min(over(other) for other in candidates if other is not one)
