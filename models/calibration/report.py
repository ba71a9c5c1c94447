"""What a calibration tells the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from models.calibration.fitting import Fitted
from models.calibration.trials import FaultValues
from models.common.calibration import CalibrationSettings
from models.common.errors import Notice, remedy
from models.common.outcome import CalibratedParameter
from models.common.shapes import Values
from models.physics.fault import Fault

Known = Mapping[str, tuple[float | Values, float | Values]]
"""Each parameter's estimate and std, by its name."""


@dataclass
class Calibration:
    rows: list[CalibratedParameter] = field(default_factory=list)
    arrays: dict[str, Values] = field(default_factory=dict)
    """The parameters that have a value for each view or plane, and their stds."""
    notices: list[Notice] = field(default_factory=list)


def report(values: FaultValues, fitted: Fitted | None, known: Known) -> Calibration:
    calibration, said = Calibration(), []
    for fault, own in values.items():
        is_new = fitted is not None and fault in fitted.stds
        earlier = np.hstack([known.get(one.name, (0, 0))[1] for one in fault.parameters])
        stds = fitted.stds[fault] if fitted and is_new else earlier
        if fault.along is None:
            each = zip(fault.parameters, own.tolist(), stds.tolist(), strict=True)
            rows = [CalibratedParameter(p.name, value, std, p.unit) for p, value, std in each]
            calibration.rows += rows
            figures = ", ".join(map(_text, rows))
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
