"""What a calibration tells the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from models.calibration.trials import FaultValues
from models.common.calibration import CalibrationSettings
from models.common.errors import Notice, remedy
from models.common.outcome import CalibratedParameter
from models.common.shapes import Values
from models.physics.fault import Fault

Known = Mapping[str, tuple[float | Values, float | Values]]
"""Each parameter's estimate and std, by its name."""
_PLAUSIBLE_STDS, _USUAL_WIDTH_STD = 2.0, 0.25


@dataclass
class Calibration:
    rows: list[CalibratedParameter] = field(default_factory=list)
    arrays: dict[str, Values] = field(default_factory=dict)
    """The parameters that have a value for each view or plane, and their stds."""
    notices: list[Notice] = field(default_factory=list)
    stated: dict[str, float] = field(default_factory=dict)
    """The values that the rows' parameters have where they are not fitted."""
    left_open: list[CalibratedParameter] = field(default_factory=list)
    """Those that keep their stated values, with a std."""


def report(values: FaultValues, fitted: FaultValues, known: Known) -> Calibration:
    """`fitted` has the stds of those values that are new."""
    calibration, said = Calibration(), []
    for fault, own in values.items():
        is_new, stds = fault in fitted, fitted.get(fault, known_stds(fault, known))
        if fault.along is None:
            each = zip(fault.parameters, own.tolist(), stds.tolist(), strict=True)
            rows = [CalibratedParameter(p.name, value, std, p.unit) for p, value, std in each]
            stated = {one.name: one.stated for one in fault.parameters}
            is_open = not is_new and fault.of_psf and own.tolist() == list(stated.values())
            (calibration.left_open if is_open else calibration.rows).extend(rows)
            calibration.stated |= stated
            figures = ", ".join(map(_text, rows))
            figures = rows[int(own.argmax())].name if fault.of_psf == "choice" else figures
        else:
            name, _, unit, *_ = fault.parameters[0]
            calibration.arrays |= {name: own, f"{name}_std": stds}
            figures = " ".join(filter(None, [f"{name}: {own.std():.2g}", unit, "rms"]))
        said += [f"{fault.cause} ({figures})"] * is_new
    if said:
        message = (
            f"Fitted to the data, and allowed for in the result and its std: {'; '.join(said)}. "
            'To take the instrument as stated, set "calibrate": false.'
        )
        calibration.notices.append(Notice("calibrated", message))
    return calibration


def known_stds(fault: Fault, known: Known) -> Values:
    return np.hstack([known.get(one.name, (0, 0))[1] for one in fault.parameters])


def _text(row: CalibratedParameter) -> str:
    return f"{row.name}: {row.estimate:.4g} ± {row.std:.2g} {row.unit}".rstrip()


def needed(fault: Fault, settings: CalibrationSettings) -> list[Notice]:
    """A fault shows that is not to be fitted. Nothing is said to a user who has declined."""
    if settings.is_declined:
        return []
    names = sorted(settings.names)
    advice = f'Add "{fault.name}" to `calibrate`.' if names else 'Set "calibrate": true.'
    message = f"The data suggest that {fault.cause}. The result does not allow for that. {advice}"
    patch = remedy(calibrate=[*names, fault.name] if names else True)
    return [Notice("calibration_needed", message, patch)]


def open_width(factor: float, settings: CalibrationSettings) -> Notice:
    message = (
        f"Either the PSF is about {factor:.2g} times as wide as stated, or the scene is unusually "
        f"{'soft' if factor > 1 else 'fine'}. The data cannot tell, so the PSF was kept and `std` "
        'was widened. If the scene has sharp details, add "psf_width" to `calibrate`. If the PSF '
        'is exact, set "psf_width_error": 0. If the edges are softer than the middle, add '
        '"psf_varies".'
    )
    return Notice(
        "psf_width_uncertain", message, remedy(calibrate=sorted({*settings.names, "psf_width"}))
    )


def implausible_width(width: Fault, factors: Values) -> list[Notice]:
    """So far from what was stated, a fit may only stand in for another fault."""
    factor = float(factors[np.abs(np.log(factors)).argmax()])
    if abs(np.log(factor)) < _PLAUSIBLE_STDS * max(width.parameters[0].std, _USUAL_WIDTH_STD):
        return []
    message = (
        f"The data needed a PSF {factor:.2g} times as wide as stated, which is more than a rough "
        "PSF is off. Check its pixel size and the optics, and whether the data were processed."
    )
    return [Notice(f"psf_too_{'wide' if factor < 1 else 'narrow'}", message)]


def pooled(parts: Sequence[Sequence[CalibratedParameter]]) -> list[CalibratedParameter]:
    """Of slices or tiles: each parameter's median, with a std that includes how they differ."""
    by_name: dict[str, list[CalibratedParameter]] = {}
    for row in (row for rows in parts for row in rows):
        by_name.setdefault(row.name, []).append(row)
    pooled = []
    for name, rows in by_name.items():
        estimates, stds = np.transpose([(row.estimate, row.std) for row in rows])
        std = max(float(np.median(stds)), float(estimates.std()))
        pooled.append(CalibratedParameter(name, float(np.median(estimates)), std, rows[0].unit))
    return pooled
