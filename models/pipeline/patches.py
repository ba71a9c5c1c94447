"""The named arrays and figures that a posterior gives to a job's results."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from models.calibration.calibrating import Solved
from models.calibration.residuals import fitted_stds, misfit
from models.common.errors import Notice
from models.common.outcome import CalibratedParameter
from models.common.shapes import Values, Window
from models.pipeline.diagnoses import diagnose, of_term, refuse_nonsense
from models.specs.requests import Inversion


@dataclass
class Estimate:
    on_result: dict[str, Values]
    on_data: dict[str, Values] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    samples: Values | None = None
    labels: dict[str, str] = field(default_factory=dict)
    regions: Values | None = None
    """Its shares of them."""
    calibration: list[CalibratedParameter] = field(default_factory=list)
    parameters: dict[str, Values] = field(default_factory=dict)
    """Those of the calibration that have a value for each view or plane, and a fitted `psf`."""
    stated: dict[str, float] = field(default_factory=dict)
    """The values of the calibration's rows where they are not fitted."""


class Patch(NamedTuple):
    """An estimate, and where in which slice it belongs. An empty window is the whole."""

    slice_index: int
    estimate: Estimate
    on_result: Window = ()
    on_data: Window = ()


def suffix(term: int) -> str:
    """Of the names that belong to that measurement."""
    return f"_{term}" if term else ""


def estimate_of(solved: Solved, request: Inversion) -> Estimate:
    problem, posterior, calibration = solved
    estimate = Estimate(
        {"mean": posterior.mean},
        calibration=calibration.rows,
        parameters=calibration.arrays,
        stated=calibration.stated,
    )
    for index, term in enumerate(problem.terms):
        estimate.notices += [of_term(notice, index, request) for notice in term.notices]
        if term.excluded is not None or posterior.std is not None:
            excluded = np.zeros(term.data.shape, bool) if term.excluded is None else term.excluded
            estimate.on_data["excluded" + suffix(index)] = excluded
        for baseline in (one for one in term.nuisances if one.name == "baseline"):
            refitted = posterior.fits[index].nuisances if posterior.fits else {}
            estimate.on_data["baseline"] = refitted.get("baseline", baseline.estimate)
    refuse_nonsense(problem, posterior)
    if posterior.std is None:
        return estimate
    lower, upper = posterior.interval(request.level)
    estimate.on_result |= {"std": posterior.std, "lower": lower, "upper": upper} | posterior.maps
    estimate.on_result |= {f"std_{name}": part for name, part in posterior.std_parts.items()}
    estimate.samples = posterior.sample(request.samples) if request.samples else None
    for index, (term, fit) in enumerate(zip(problem.terms, posterior.fits, strict=False)):
        arrays = {"residual": fit.residual, **term.instrument.findings.data_arrays}
        figures = {
            "noise_std": float(np.median(fitted_stds(term, fit))),
            "misfit": misfit(term, fit),
        }
        figures |= fit.noise.detector._asdict() if fit.noise.detector else {}
        estimate.on_data |= {name + suffix(index): values for name, values in arrays.items()}
        estimate.figures |= {name + suffix(index): value for name, value in figures.items()}
        estimate.labels["noise" + suffix(index)] = fit.noise.kind
    estimate.figures |= posterior.figures
    estimate.labels |= posterior.labels
    estimate.notices += [of_term(notice, 0, request) for notice in calibration.notices]
    estimate.notices += [*posterior.notices, *diagnose(solved, request)]
    return estimate
