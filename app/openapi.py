"""What FastAPI cannot see for the OpenAPI document."""

from pydantic.json_schema import models_json_schema

from app.api_examples import add_examples
from app.auth import OPEN_PATHS
from app.problems import Problem
from app.routes import datasets, keys, models, operators, schedules
from models.specs.regions import Regions
from models.specs.requests import Inversion, Simulation
from store.tables import Json

# Routes read these themselves. A schedule holds a training, which brings that schema along.
_DOCUMENTS = (
    *(Inversion, Simulation, Regions, schedules.NewSchedule, schedules.ScheduleChanges),
    *(models.Promotion, operators.NamedOperator, datasets.NewDataset, datasets.Items),
    *(keys.NewKey, Problem),
)
_IN_A_PATH = {
    "name": "The name that it was made or saved under.",
    "file_id": "The `id` that its upload gave.",
    "job_id": "The job's `id`.",
    "batch_id": "An `id` from the dataset's `items`.",
    "item_id": "An `id` from the dataset's `contents`.",
    "array": "One of the job's `results`, such as `mean`.",
    "extension": "The format to send it in.",
    "version": "The version's number, from 1.",
}
_IN_AN_EVENT = {"data": "The job as JSON, as `GET /v1/jobs/{job_id}` gives it."}


def complete(document: Json) -> None:
    _, found = models_json_schema(
        [(kind, "validation") for kind in _DOCUMENTS], ref_template="#/components/schemas/{model}"
    )
    document["components"]["schemas"] |= found["$defs"]
    document["components"]["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    document["security"] = [{"bearer": []}, {"header": []}]
    paths = document["paths"]
    for path in OPEN_PATHS & paths.keys():
        paths[path]["get"]["security"] = []
    # FastAPI describes events in a field of OpenAPI 3.2, which 3.1 tools refuse.
    events = paths["/v1/jobs/{job_id}/events"]["get"]["responses"]["200"]
    stream = events["content"]["text/event-stream"]
    if "itemSchema" in stream:
        stream["schema"] = stream.pop("itemSchema")
    for name, field in stream["schema"].get("properties", {}).items():
        field.setdefault("description", _IN_AN_EVENT.get(name, "Not sent."))
    _add_shared_meanings(document)
    add_examples(paths)


def _add_shared_meanings(document: Json) -> None:
    for methods in document["paths"].values():
        for operation in methods.values():
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "path":
                    parameter.setdefault("description", _IN_A_PATH[parameter["name"]])
    for schema in document["components"]["schemas"].values():
        if "const" in (kind := schema.get("properties", {}).get("kind", {})):
            kind.setdefault("description", "It says that the other fields are these.")
