"""Check a request against the data that it names, and pin what could change before it runs."""

from contextlib import suppress
from dataclasses import asdict
from functools import partial

from pydantic import BaseModel, TypeAdapter, ValidationError

from app.planning import limits_of, outlined
from models.common.errors import InputError, Notice, NotStatedError
from models.specs.faults import describe_faults
from models.specs.operators.registry import AnyOperator, OperatorSpec
from models.specs.plans.inversion import default_prior_of, plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.plans.training import plan_training
from models.specs.priors import AdaptivePrior
from models.specs.requests import Inversion, Simulation, Training
from models.specs.saved_model import SavedModel
from store.backend import Backend
from store.durations import duration_text
from store.errors import NotFoundError
from store.operators import operator_names, with_saved_operators
from store.queues import QUICK_WORK
from store.tables import Job, Json
from store.trainings import training_job

_UNKNOWN_WORK = 2 * QUICK_WORK
"""Of a job whose shapes only its worker can check. It must not count as quick."""
_OPERATOR: TypeAdapter[OperatorSpec] = TypeAdapter(AnyOperator)


def admit_inversion(backend: Backend, request: Inversion) -> Job:
    model, given = saved_model(backend, request.model) if request.model else None, request.operator
    pinned = {
        "operator": described(backend, request.operator) if request.operator else None,
        "model": model.label if model else None,
        "also": [
            one.model_copy(
                update={"operator": described(backend, one.operator, f"also[{n}].operator")}
            )
            for n, one in enumerate(request.also or ())
        ]
        or None,
    }
    request = request.model_copy(update=pinned)
    default = backend.settings.default_prior
    plan = outlined(
        backend, request, lambda arrays: plan_inversion(request, arrays, model, default)
    )
    if plan is None:
        chosen = request.prior or (None if model else default_prior_of(request, default))
        request = request.model_copy(update={"prior": chosen})
        job = _job("inversion", request, given, [], _UNKNOWN_WORK)
        job.origin = {"sent": {}}
        return job
    work = limits_of(backend).check_inversion(plan)
    origin = {"sent": _as_sent(request, plan.request)}
    # A worker may have another default, and an estimator by itself would mean TV.
    prior = plan.prior if isinstance(plan.prior, AdaptivePrior) else request.prior
    request = plan.request.model_copy(update={"estimator": plan.estimator, "prior": prior})
    job = _job("inversion", request, given, plan.notices, work)
    job.origin = origin
    return job


def _as_sent(sent: Inversion, completed: Inversion) -> Json:
    """The fields that this measurement has changed, as they were. None for one that it added."""
    changed = {name for name, value in sent if value != getattr(completed, name)}
    return dict.fromkeys(changed) | sent.model_dump(mode="json", exclude_none=True, include=changed)


def admit_simulation(backend: Backend, request: Simulation) -> Job:
    given = request.operator
    request = request.model_copy(update={"operator": described(backend, given)})
    if (plan := outlined(backend, request, partial(plan_simulation, request))) is None:
        return _job("simulation", request, given, [], _UNKNOWN_WORK)
    work = limits_of(backend).check_simulation(plan)
    return _job("simulation", request, given, plan.notices, work)


def admit_training(backend: Backend, request: Training) -> Job:
    job = pinned_training(backend, request)
    for operator in request.operator if isinstance(request.operator, list) else [request.operator]:
        described(backend, operator)
    pinned = Training.model_validate(job.request)
    if plan := outlined(backend, pinned, partial(plan_training, pinned)):
        limits_of(backend).check_training(plan)
        job.warnings += [asdict(notice) for notice in plan.notices]
    return job


def pinned_training(backend: Backend, request: Training) -> Job:
    """The job, with its data not yet checked."""
    limit = backend.settings.max_budget_seconds
    if request.steps is None and request.budget_seconds > limit:
        most = duration_text(limit)
        raise InputError(
            "too_much_work", f"budget_seconds: the limit is {most} (BPINN_MAX_BUDGET_SECONDS)."
        )
    try:
        with backend.database.transaction() as session:
            return training_job(session, document(request))
    except NotFoundError as error:
        field = error.code.removeprefix("unknown_")
        raise InputError(error.code, f"{field}: {error}") from error


def check_operator(backend: Backend, operator: OperatorSpec) -> tuple[Notice, ...]:
    """As far as it can be without data."""
    with suppress(NotStatedError):
        resolve = partial(operator.resolve, field="operator")
        if instrument := outlined(backend, operator, resolve, "operator"):
            return instrument.notices
    return ()


def document(spec: BaseModel) -> Json:
    return spec.model_dump(mode="json", exclude_none=True)


def described(
    backend: Backend, operator: OperatorSpec | str, field: str = "operator"
) -> OperatorSpec:
    """With the saved operator in place of each name."""
    given = operator if isinstance(operator, str) else document(operator)
    if not (isinstance(operator, str) or operator_names(given)):
        return operator
    try:
        with backend.database.transaction() as session:
            return _OPERATOR.validate_python(with_saved_operators(session, given))
    except NotFoundError as error:
        raise InputError(error.code, f"{field}: {error}") from error
    except ValidationError as error:  # Saved compositions may nest too deeply in this one.
        raise InputError(
            "invalid_request", f"{field}: {describe_faults(error.errors())}"
        ) from error


def stored_operator(stored: Json) -> OperatorSpec:
    try:
        return _OPERATOR.validate_python(stored)
    except ValidationError as error:  # Its plugin may have been removed since.
        raise InputError(
            "invalid_request", f"operator: {describe_faults(error.errors())}"
        ) from error


def saved_model(backend: Backend, label: str) -> SavedModel:
    try:
        version = backend.models.resolve(label)
    except NotFoundError as error:
        raise InputError(error.code, f"model: {error}") from error
    return SavedModel.read(version.label, backend.blobs.folder(version.folder))


def _job(
    kind: str, request: BaseModel, operator: object, notices: list[Notice], work: float
) -> Job:
    """`operator` is as it was given, before a saved one took the place of its name."""
    job = Job(kind=kind, request=document(request), work=work)
    job.warnings = [asdict(notice) for notice in notices]
    job.instrument = operator if isinstance(operator, str) else ""
    return job
