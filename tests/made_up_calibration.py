"""Inversions in this process report a calibration that the test has made up."""

import numpy as np

from models.common.errors import Notice
from models.common.outcome import CalibratedParameter, Output
from models.pipeline.results import Assembly

OFFSET = {"name": "line_offset", "estimate": 1.98765, "std": 0.0123, "unit": "pixels"}
PHASE = {"name": "ghost_phase", "estimate": -0.25, "std": 0.5, "unit": "rad"}
SHIFTS = np.linspace(-1, 2, 7, dtype=np.float32)


def report_calibration(monkeypatch, *rows, fit="doubtful"):
    """Returns a list, which gets the calibration settings of each inversion."""
    settings, assembled = [], Assembly.outcome

    def outcome(assembly):
        settings.append(assembly._plan.calibration)
        found = assembled(assembly)
        found.fit = fit
        found.calibration = [
            CalibratedParameter(**row | {"std": np.float64(row["std"])}) for row in rows
        ]
        found.arrays["view_shifts"] = Output(SHIFTS, "", (None,))
        found.notices += [Notice("calibrated", "It was <fitted>."), Notice("model_error", "Left.")]
        return found

    monkeypatch.setattr(Assembly, "outcome", outcome)
    return settings
