"""Ways in which a PSF differs from the one that was stated."""

import itertools
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.convolution.microscope import Microscope
from models.physics.convolution.reshaping import laid_on, mirrored_psf, widened_psf
from models.physics.fault import Fault, Parameter

if TYPE_CHECKING:
    from models.physics.convolution.instrument import ConvolutionInstrument as Blur

WIDTH = "psf_width"
_WIDTH_STDS = {"psf": 0.25, "optics": 0.25, "assumed": 0.4, "beads": 0.1}
_NARROWEST, _WIDEST = 0.1, 4.0
_LEAST_ASYMMETRY = 0.1  # Of the PSF's norm.
_NODES = 5


def psf_faults(blur: "Blur", shape: Shape, origin: Shape) -> list[Fault]:
    """In the order in which they apply. A filter that is no blur, such as a derivative, has none."""
    if blur.psf.size == 1 or blur.psf.sum() < np.abs(blur.psf).sum() / 2:
        return []
    found = (_aberrations(blur), _mirrored(blur), _width(blur))
    return [replace(fault, is_of_psf=True) for fault in found if fault]


def _axes(blur: "Blur") -> list[tuple[int, str]]:
    """Those along which it blurs, with their names."""
    names = "zyx"[-blur.psf.ndim :]
    return [(axis, name) for axis, name in enumerate(names) if blur.psf.shape[axis] > 1]


def _width(blur: "Blur") -> Fault | None:
    if blur.psf_width_error == 0:
        return None
    axes = _axes(blur)
    source = "assumed" if blur.microscope and blur.microscope.is_assumed else blur.source
    std = blur.psf_width_error or _WIDTH_STDS[source]

    def applied(blur: "Blur", values: Values) -> "Blur":
        widths = np.ones(blur.psf.ndim)
        widths[[axis for axis, _ in axes]] = values.clip(_NARROWEST, _WIDEST)
        return blur.with_psfs(widened_psf(blur.psfs, widths))

    return Fault(
        WIDTH,
        "the PSF has another width",
        tuple(Parameter(f"{WIDTH}_{name}", std, "times the stated", 1.0) for _, name in axes),
        applied=applied,
    )


def _mirrored(blur: "Blur") -> Fault | None:
    """Each mirror image has a share, from which a score tells the likeliest."""
    axes, flips, images = _axes(blur), {}, [blur.psf]
    for count in range(1, len(axes) + 1):
        for some in itertools.combinations(axes, count):
            along, names = zip(*some, strict=True)
            image = laid_on(blur.psf, blur.center, *mirrored_psf(blur.psf, blur.center, along))
            least = min(np.linalg.norm(image - other) for other in images)
            if least > _LEAST_ASYMMETRY * np.linalg.norm(blur.psf):
                flips[f"psf_flipped_{''.join(names)}"] = along
                images.append(image)

    def applied(blur: "Blur", shares: Values) -> "Blur":
        psfs = (1 - shares.sum()) * blur.psfs
        for share, along in zip(shares, flips.values(), strict=True):
            image = mirrored_psf(blur.psfs, blur.center, along)
            psfs = psfs + share * laid_on(blur.psfs, blur.center, *image)
        return blur.with_psfs(psfs)

    parameters = tuple(Parameter(name, 0.5, least=0.0) for name in flips)
    cause = "the PSF is mirrored, as when its file runs the other way"
    return Fault("psf_flipped", cause, parameters, applied=applied, is_choice=True) if flips else None


def _aberrations(blur: "Blur") -> Fault | None:
    """What they change of a microscope's PSF is added to the stated one."""
    microscope = blur.microscope
    if microscope is None and min(blur.psf.shape) > 2 and blur.psf.ndim == 3:
        microscope = Microscope.like(blur.psf)
    if microscope is None:
        return None
    stated, parameters = microscope, {}
    lens = stated.objective
    if "Z" in stated.grid.axes:
        parameters["spherical"] = Parameter("spherical_aberration", 0.08, "waves rms")
    else:
        parameters["defocus"] = Parameter("defocus", .1, "µm")
    peak = tuple(np.unravel_index(blur.psf.argmax(), blur.psf.shape))

    def modelled(blur: "Blur", one: Microscope) -> Values:
        psf = one.psf()
        psf = laid_on(blur.psf, peak, psf, tuple(n // 2 for n in psf.shape))
        return np.asarray(psf * blur.psf.sum() / psf.sum())

    def applied(blur: "Blur", values: Values) -> "Blur":
        objective = lens._replace(**dict(zip(parameters, values.tolist(), strict=True)))
        change = modelled(blur, stated._replace(objective=objective)) - modelled(blur, stated)
        psfs = np.maximum(blur.psfs + change, blur.psfs.clip(max=0))
        return blur.with_psfs(psfs * blur.psfs.sum() / psfs.sum())

    cause = "the lens has aberrations"
    return Fault("psf_aberrations", cause, tuple(parameters.values()), applied=applied)


def _field(blur: "Blur", shape: Shape, origin: Shape) -> Fault | None:
    """The logarithm of the width: a slope along each axis, and a rise away from the middle."""
    if blur.varies:
        return None
    whole, ndim = blur.whole or shape, len(shape)
    pairs = zip(whole, origin or (0,) * ndim, strict=True)
    positions = tuple(tuple(np.linspace(0, n - 1, _NODES) - start) for n, start in pairs)
    places = np.meshgrid(*[np.linspace(-1, 1, _NODES)] * ndim, indexing="ij")
    modes = np.array([*places, sum(one**2 for one in places[-2:]) / min(2, ndim)])

    def applied(blur: "Blur", values: Values) -> "Blur":
        widths = np.exp(np.tensordot(values, modes, 1)).clip(_NARROWEST, _WIDEST)
        each = {w: widened_psf(blur.psf, np.full(ndim, w)) for w in np.unique(widths)}
        room = max(each.values(), key=np.size)
        center = blur.with_psfs(room).center
        psfs = np.array([laid_on(room, center, each[w], blur.with_psfs(each[w]).center) for w in widths.flat])
        return replace(blur, positions=positions).with_psfs(psfs.reshape(*widths.shape, *room.shape))

    names = [*(f"psf_width_slope_{name}" for name in "zyx"[-ndim:]), "psf_width_rise"]
    parameters = tuple(Parameter(name, 0.3, "log, from the middle out") for name in names)
    return Fault("psf_varies", "the PSF's width changes over the field", parameters, applied=applied)
