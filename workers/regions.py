"""A regions job: an inversion once more, only where its regions lie, and keeping no array."""

from contextlib import suppress

import numpy as np

from models.common.errors import Notice
from models.common.outcome import RegionEstimate
from models.common.shapes import Values
from models.pipeline.inversion import measure_regions
from models.specs.plans.regions import PlannedRegions
from models.uncertainty.derived import values_of
from store.errors import NotFoundError
from store.formats.writers.pictures import real
from store.jobs import results_key
from workers.inference import inverter_for
from workers.work import Work, record_outcome

_ROUNDING = 1e-5
"""Results are stored in single precision."""


def run_regions(work: Work) -> None:
    backend = work.backend
    inverter = inverter_for(backend, work.job, work.device)
    outcome = measure_regions(inverter, work.progress)
    outcome.notices += inverter.plan.notices
    with suppress(NotFoundError):  # The inversion may have been deleted meanwhile.
        stored = backend.blobs.array(results_key(backend.jobs.get(work.job.source)), "mean")
        if changed := _changed(stored, inverter.plan.regions, outcome.regions):
            message = (
                f"In {len(changed)} of the regions, first in {changed[0]!r}, the estimate is over "
                "one std from what the stored result gives. The inversion no longer repeats, as "
                "after an upgrade. Invert again, and measure on that."
            )
            outcome.notices.append(Notice("result_changed", message))
    with backend.attempts.succeeding_without_files(work.job) as row:
        record_outcome(row, outcome)


def _changed(stored: Values, regions: PlannedRegions, found: list[RegionEstimate]) -> list[str]:
    terms = [
        [f * np.sum(w.numbers() * real(stored[w.window]), dtype=float) for f, w in functional]
        for functional in regions.functionals
    ]
    sums, changed = np.array([[sum(own)] for own in terms]), []
    for row, one in zip(regions.rows, found, strict=True):
        value = values_of(row, sums)[0]
        size = sum(map(abs, terms[row.quantity.parts.start])) if row.is_linear else abs(value)
        if abs(value - one.estimate) > one.std + _ROUNDING * size:
            changed.append(one.name)
    return changed
