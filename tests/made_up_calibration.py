"""Inversions in this process report a calibration that the test has made up."""

import numpy as np

from models.common.calibration import CalibrationSettings
from models.common.errors import Notice
from models.common.outcome import CalibratedParameter, Output
from models.pipeline.results import Assembly
from models.specs.plans.inversion import InversionPlan

OFFSET = {"name": "line_offset", "estimate": 1.98765, "std": 0.0123, "unit": "pixels"}
PHASE = {"name": "ghost_phase", "estimate": -0.25, "std": 0.5, "unit": "rad"}
SHIFTS = np.linspace(-1, 2, 7, dtype=np.float32)


def report_calibration(monkeypatch, *rows, fit="doubtful"):
    """Returns a list, which gets the calibration settings of each inversion."""
    settings, assembled, asked = [], Assembly.outcome, InversionPlan.calibration.fget

    def outcome(assembly):
        settings.append(asked(assembly._plan))
        found = assembled(assembly)
        found.fit = fit
        found.calibration = [
            CalibratedParameter(**row | {"std": np.float64(row["std"])}) for row in rows
        ]
        stack = assembly._plan.measurement.layout.stack_shape
        shifts = np.broadcast_to(SHIFTS, (*stack, len(SHIFTS)))
        found.arrays["view_shifts"] = Output(shifts, "", (None,) * shifts.ndim)
        found.notices += [Notice("calibrated", "It was <fitted>."), Notice("model_error", "Left.")]
        return found

    monkeypatch.setattr(Assembly, "outcome", outcome)
    # The instrument need not have the made-up parameters, so the pipeline must not meet them.
    monkeypatch.setattr(InversionPlan, "calibration", CalibrationSettings(is_declined=True))
    return settings
