"""Ways in which a PSF differs from the one that was stated."""

from dataclasses import replace
from functools import cache, reduce

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.convolution.blur import Blur
from models.physics.convolution.centering import peak_of
from models.physics.convolution.microscope import Microscope
from models.physics.convolution.reshaping import laid_on, mirrored_psf, trimmed_psf, widened_psf
from models.physics.fault import Fault, Parameter
from models.physics.peaks import half_maximum_widths

_WIDTH_STDS = {"psf": 0.25, "optics": 0.25, "assumed": 0.4, "beads": 0.1}
"""Of a width's logarithm, by where the PSF came from."""
_NARROWEST, _WIDEST = 0.1, 4.0
_LEAST_ASYMMETRY = 0.1  # Of the PSF's norm.
_IN_CORE = (0.01, 0.5)
"""Of its light, for a PSF to count as hazy. With less, as in a lensless camera, it has no core."""
_NODES = 5


def psf_faults(blur: Blur, shape: Shape, origin: Shape) -> list[Fault]:
    """In the order in which they apply. A filter such as a derivative has none."""
    is_blur = blur.psf.size > 1 and blur.psf.sum() >= np.abs(blur.psf).sum() / 2
    if not is_blur or blur.source == "auto":
        return []
    found = (_mirrored(blur), _haze(blur), _aberrations(blur), _width(blur))
    return [fault for fault in (*found, _field(blur, shape, origin)) if fault]


def _axes(blur: Blur) -> dict[int, str]:
    """Those along which it blurs, with their names."""
    names = "zyx"[-blur.psf.ndim :]
    return {axis: name for axis, name in enumerate(names) if blur.psf.shape[axis] > 1}


def _trimmed(blur: Blur) -> Blur:
    """Its margins then shrink, and with them the work."""
    if blur.varies_over or blur.center != tuple(n // 2 for n in blur.psf.shape):
        return blur
    return blur.with_psfs(trimmed_psf(blur.psf) * blur.psf.sum())


def _width(blur: Blur) -> Fault | None:
    if blur.psf_width_error == 0:
        return None
    axes = _axes(blur)
    source = "assumed" if blur.microscope and blur.microscope.is_assumed else blur.source
    std = blur.psf_width_error or _WIDTH_STDS[source]

    def applied(blur: Blur, values: Values) -> Blur:
        widths = np.ones(blur.psf.ndim)
        widths[list(axes)] = values.clip(_NARROWEST, _WIDEST)
        other = blur.with_psfs(widened_psf(blur.psfs, widths))
        return _trimmed(other) if widths.min() < 1 else other

    parameters = (Parameter(f"psf_width_{n}", std, "times the stated", 1.0) for n in axes.values())
    cause = "the PSF has another width"
    return Fault("psf_width", cause, tuple(parameters), applied=applied, of_psf="width")


def _mirrored(blur: Blur) -> Fault | None:
    """Along one axis, as when a file runs the other way, or along all, as in a correlation."""
    axes, flips, images = _axes(blur), {}, [blur.psf]
    for along in (*zip(axes), tuple(axes)) if blur.source == "psf" else ():
        image = laid_on(blur.psf, blur.center, *mirrored_psf(blur.psf, blur.center, along))
        least = min(float(np.linalg.norm(image - other)) for other in images)
        if least > _LEAST_ASYMMETRY * np.linalg.norm(blur.psf):
            flips[f"psf_flipped_{''.join(axes[axis] for axis in along)}"] = along
            images.append(image)
    if not flips:
        return None

    def applied(blur: Blur, values: Values) -> Blur:
        if values.max() < 0.5:
            return blur
        along = list(flips.values())[values.argmax()]
        return blur.with_psfs(*mirrored_psf(blur.psfs, blur.center, along))

    parameters = tuple(Parameter(name, 0.5) for name in flips)
    return Fault("psf_flipped", "the PSF is mirrored", parameters, applied=applied, of_psf="choice")


def _haze(blur: Blur) -> Fault | None:
    """Less of it only. More would look like a scene that glows."""
    if blur.psf.ndim == 1:
        return None
    if not _IN_CORE[0] < np.sum(blur.psf * _core(blur.psf)) / blur.psf.sum() < _IN_CORE[1]:
        return None

    def applied(blur: Blur, values: Values) -> Blur:
        psfs = blur.psfs * (1 - float(values[0].clip(0, 1)) * (1 - _core(blur.psf)))
        return _trimmed(blur.with_psfs(psfs * blur.psfs.sum() / psfs.sum())) if values[0] else blur

    parameter = Parameter(
        "psf_haze_removed", 0.45, "of the light outside its core", least=0.0, most=1.0
    )
    cause = "the measurement has less haze than the PSF gives, as after a background was subtracted"
    return Fault("psf_haze", cause, (parameter,), applied=applied, of_psf="haze")


def _core(psf: Values) -> Values:
    """A window that passes the peak, and falls off at about its width from it."""
    peak = peak_of(psf)
    each = zip(psf.shape, peak, half_maximum_widths(psf, peak), strict=True)
    squares = [((np.arange(n) - at) / max(width, 1.5)) ** 2 for n, at, width in each]
    return np.asarray(np.exp(-(reduce(np.add.outer, squares) ** 2)))


def _aberrations(blur: Blur) -> Fault | None:
    """What they change of a microscope's PSF is added to the stated one."""
    if blur.microscope is None and (blur.psf.ndim < 3 or min(blur.psf.shape) < 3):
        return None
    if blur.psf.ndim == 3 or (blur.microscope and blur.microscope.vertical_section):
        name, parameter = "spherical", Parameter("spherical_aberration", 0.08, "waves rms")
    else:
        name, parameter = "defocus", Parameter("defocus", 0.4, "µm", least=0.0)

    @cache
    def modelled(value: float) -> Values:
        stated = blur.microscope or Microscope.like(blur.psf)
        objective = stated.objective._replace(**{name: value})
        return stated._replace(objective=objective).psf()

    def applied(now: Blur, values: Values) -> Blur:
        peak = peak_of(now.psf)
        ideal, aberrated = (
            laid_on(now.psf, peak, psf, tuple(n // 2 for n in psf.shape))
            for psf in (modelled(0.0), modelled(float(values[0])))
        )
        change = (aberrated / aberrated.sum() - ideal / ideal.sum()) * now.psf.sum()
        psfs = np.maximum(now.psfs + change, now.psfs.clip(max=0))
        return now.with_psfs(psfs * now.psfs.sum() / psfs.sum())

    cause = "the lens has aberrations"
    return Fault("psf_aberrations", cause, (parameter,), applied=applied, of_psf="shape")


def _field(blur: Blur, shape: Shape, origin: Shape) -> Fault | None:
    """The logarithm of the width: a rise away from the middle, and a slope along each axis.

    A tile sees too little of the field.
    """
    if blur.varies_over or origin:
        return None
    ndim = len(shape)
    positions = tuple(tuple(np.linspace(0, max(1, n - 1), _NODES).tolist()) for n in shape)
    places = np.meshgrid(*[np.linspace(-1, 1, _NODES)] * ndim, indexing="ij")
    modes = np.array([np.mean(np.square(places[-2:]), axis=0), *places])

    def applied(blur: Blur, values: Values) -> Blur:
        widths = np.exp(np.tensordot(values, modes, 1)).clip(_NARROWEST, _WIDEST)
        each = {
            width: blur.with_psfs(widened_psf(blur.psf, np.full(ndim, width)))
            for width in np.unique(widths)
        }
        room = max(each.values(), key=lambda one: one.psf.size)
        psfs = [laid_on(room.psf, room.center, each[w].psf, each[w].center) for w in widths.flat]
        grid = np.reshape(psfs, (*widths.shape, *room.psf.shape))
        return replace(room, positions=positions).with_psfs(grid)

    unit = "of the logarithm, from the middle out"
    slopes = (Parameter(f"psf_width_slope_{name}", 0.2, unit) for name in "zyx"[-ndim:])
    parameters = (Parameter("psf_width_rise", 0.4, unit), *slopes)
    cause = "the PSF's width changes over the field"
    return Fault("psf_varies", cause, parameters, applied=applied, of_psf="field")
