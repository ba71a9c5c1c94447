"""The jobs that make arrays: inversions and simulations."""

from models.inversion import invert
from models.simulation import simulate
from models.specs.arrays import Array
from models.specs.outcome import Outcome
from models.specs.plans.inversion import plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.requests import Inversion, Simulation
from workers.geometry import save_result
from workers.work import Work, record_outcome


def run_inversion(work: Work) -> None:
    request = Inversion.model_validate(work.job.request)
    model = work.model(request.model) if request.model else None
    outcome = invert(plan_inversion(request, work.arrays, model), work.device, work.progress)
    _keep(work, outcome, request.measurement)


def run_simulation(work: Work) -> None:
    request = Simulation.model_validate(work.job.request)
    outcome = simulate(plan_simulation(request, work.arrays), work.device, work.progress)
    _keep(work, outcome, request.truth)


def _keep(work: Work, outcome: Outcome, source: Array) -> None:
    folder = work.new_folder("results")
    geometry = {
        name: save_result(work.backend.files, work.job.request, source, output, folder, name)
        for name, output in outcome.arrays.items()
    }
    with work.backend.attempts.succeeding(work.job, folder) as (_, row):
        row.results = geometry
        record_outcome(row, outcome)
