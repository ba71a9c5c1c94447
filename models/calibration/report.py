"""What a calibration tells the user."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from models.calibration.fitting import Fitted
from models.calibration.trials import FaultValues
from models.common.errors import Notice, remedy
from models.common.outcome import CalibratedParameter
from models.common.shapes import Values
from models.physics.fault import Fault


@dataclass
class Calibration:
    rows: list[CalibratedParameter] = field(default_factory=list)
    arrays: dict[str, Values] = field(default_factory=dict)
    """The parameters that have a value for each view or plane, and their stds."""
    notices: list[Notice] = field(default_factory=list)


def report(
    values: FaultValues,
    fitted: Fitted | None,
    known: Mapping[str, tuple[float, float]],
    misfit: float = np.nan,
) -> Calibration:
    """`misfit` is that from before the fit."""
    calibration, said = Calibration(), []
    for fault, own in values.items():
        stds = fitted.stds.get(fault) if fitted else None
        if fault.along is not None:
            name, _, unit, *_ = fault.parameters[0]
            assert stds is not None
            calibration.arrays |= {name: own, f"{name}_std": stds}
            said.append(f"{fault.cause} ({name}: {own.std():.2g} {unit} rms)".replace("  ", " "))
            continue
        if stds is None:
            stds = np.array([known.get(one.name, (0, 0))[1] for one in fault.parameters])
        rows = [
            CalibratedParameter(one.name, float(value), float(std), one.unit)
            for one, value, std in zip(fault.parameters, own, stds, strict=True)
        ]
        calibration.rows += rows
        if fitted and fault in fitted.stds:
            said.append(f"{fault.cause} ({', '.join(map(_text, rows))})")
    if said:
        message = (
            f"Fitted to the data, and allowed for in the result and its std: {'; '.join(said)}. "
            f"The misfit was {misfit:.3g} before. To take the instrument as stated, set "
            '"calibrate": false.'
        )
        calibration.notices.append(Notice("calibrated", message))
    return calibration


def _text(row: CalibratedParameter) -> str:
    return f"{row.name}: {row.estimate:.4g} ± {row.std:.2g} {row.unit}".rstrip()


def needed(fault: Fault, asked: Iterable[str]) -> Notice:
    names = sorted(asked)
    message = f"The data suggest that {fault.cause}. The result does not allow for that. "
    if names:
        message += f'Add "{fault.name}" to `calibrate`.'
        return Notice("calibration_needed", message, remedy(calibrate=[*names, fault.name]))
    return Notice("calibration_needed", message + 'Set "calibrate": true.', remedy(calibrate=True))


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
