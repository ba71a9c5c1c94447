"""An upload as a job sees it."""

from models.specs.arrays import Arrays
from models.specs.plans.inversion import plan_inversion
from models.specs.requests import Inversion
from tests.service.calls import answer


def submitted(gateway, file, operator, select=None):
    request = {"measurement": {"file": file["id"], "select": select}, "operator": operator}
    return gateway.http.post("/v1/inversions", json=request)


def planned(gateway, file, operator, select=None):
    """As a worker plans the job, and the warnings of the reply and then of that plan."""
    job = answer(submitted(gateway, file, operator, select), 202)
    jobs = gateway.backend.jobs
    request = Inversion.model_validate(jobs.request(jobs.get(job["id"])))
    plan = plan_inversion(request, Arrays(gateway.backend.files), None)
    said = [f"{warning['code']}: {warning['message']}" for warning in job["warnings"]]
    return plan, said + [f"{notice.code}: {notice.message}" for notice in plan.notices]
