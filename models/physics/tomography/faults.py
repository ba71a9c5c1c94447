"""Faults of a scan, whose data are (view, cell), or frames with rows too."""

from dataclasses import replace

import numpy as np
from scipy import fft

from models.common.shapes import Values
from models.physics.fault import Fault, Parameter
from models.physics.instrument import Scan
from models.physics.shifting import gaps_filled, moved_back, on_axis, turned_back

_OPAQUE = 5.0  # No beam gets through more, so larger values are no attenuations as they stand.
_HARDENING = {"beam_hardening_root": 1.5, "beam_hardening_square": 2}


def scan_faults(scan: Scan, data: Values) -> list[Fault]:
    """In the order in which they are undone."""
    cell, peak = scan.cell_axis % data.ndim, float(np.nanmax(np.abs(data))) or 1.0
    faults = [
        Fault(
            "phase_fringes",
            "edges have phase-contrast fringes",
            (Parameter("phase_fringes", 1.0, "cells²", least=0),),
            lambda data, area: _phase_retrieved(data, area[0], max(1, peak / _OPAQUE)),
            makes_negative=True,
        ),
        Fault(
            "beam_hardening",
            "long rays are attenuated too little, as when a beam hardens",
            tuple(
                Parameter(name, 0.3 / peak ** (n - 1), least=0) for name, n in _HARDENING.items()
            ),
            _linearized,
        ),
        Fault(
            "axis_offset",
            "the rotation axis is not where it was taken to be",
            (Parameter("axis_offset", 2.0, "cells"),),
            applied=lambda own, offset: replace(own, center=scan.axis_cell + float(offset[0])),
            imitated=lambda data, offset: moved_back(data, offset, cell),
            is_rigid=True,
        ),
        Fault(
            "view_shifts",
            "the sample moved between views",
            (Parameter("view_shifts", 1.5, "cells"),),
            lambda data, shifts: moved_back(data, on_axis(shifts, 0, data.ndim), cell),
            along=0,
            unseen=np.array([np.cos(scan.angles), np.sin(scan.angles)]),
            is_shared=True,
            is_rigid=True,
        ),
    ]
    if data.ndim == 3:
        cause, tilt = "the rotation axis leans in the frames", Parameter("axis_tilt", 2.0, "deg")
        faults.append(
            Fault(
                "axis_tilt",
                cause,
                (tilt,),
                lambda data, angle: turned_back(data, angle[0], 3 - cell, cell, scan.axis_cell),
                is_rigid=True,
            )
        )
    return faults


def _linearized(data: Values, terms: Values) -> Values:
    """g + a g^1.5 + b g², scaled to keep the total, since no scan tells which energy is meant."""
    curved = data + sum(
        a * data.clip(0) ** n for a, n in zip(terms, _HARDENING.values(), strict=True)
    )
    return np.asarray(curved * (np.nansum(np.abs(data)) / (np.nansum(np.abs(curved)) or 1)))


def _phase_retrieved(data: Values, area: float, unit: float) -> Values:
    """Paganin et al. 2002: the transmission, divided by 1 − area · the Laplacian of each frame."""
    gaps, axes = ~np.isfinite(data), tuple(range(1, data.ndim))
    light = np.exp(-gaps_filled(data) / unit)
    waves = (on_axis(np.arange(data.shape[a]) / data.shape[a], a, data.ndim) for a in axes)
    power = sum(2 - 2 * np.cos(np.pi * wave) for wave in waves)
    light = fft.idctn(fft.dctn(light, axes=axes) / (1 + area * power), axes=axes)
    return np.where(gaps, np.nan, -unit * np.log(light.clip(1e-30)))
