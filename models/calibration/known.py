"""Values that a fit starts from: those of an earlier job, or of another part of this one."""

from collections.abc import Mapping, Sequence

import numpy as np

from models.calibration.report import Calibration, Known, pooled
from models.calibration.trials import FaultValues
from models.common.calibration import CalibrationSettings
from models.common.errors import InputError
from models.physics.fault import Fault


def known_from(parts: Sequence[Calibration]) -> Known:
    rows = pooled([part.rows + part.left_open for part in parts])
    arrays: Mapping[str, np.ndarray] = parts[0].arrays if len(parts) == 1 else {}
    long = {n: (arrays[n], arrays[f"{n}_std"]) for n in arrays if f"{n}_std" in arrays}
    return {row.name: (row.estimate, row.std) for row in rows} | long


def known_values(known: Known, faults: Sequence[Fault]) -> FaultValues:
    return {
        fault: np.hstack([known.get(one.name, [one.stated])[0] for one in fault.parameters])
        for fault in faults
        if any(one.name in known for one in fault.parameters)
        and (fault.along is None or fault.is_shared)
    }


def check_names(settings: CalibrationSettings, faults: Sequence[Fault]) -> None:
    named = [name for fault in faults for name in fault.names]
    rows = [one.name for fault in faults if fault.along is None for one in fault.parameters]
    for field, given, valid in (
        ("calibrate", settings.names, named),
        ("operator.calibration", settings.known, rows),
    ):
        if unknown := sorted(set(given) - set(valid)):
            listed = ", ".join(sorted(set(valid))) or "none"
            raise InputError(
                "unknown_parameter",
                f"{field}: for these data, the instrument has no parameter {unknown[0]!r}. "
                f"It has {listed}.",
            )
