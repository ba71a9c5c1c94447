"""Changing part of a schedule, and running it."""

from collections.abc import Mapping
from typing import Any

from bpinn.client.connection import Connection
from bpinn.client.uploads import Uploads


def edit(
    connection: Connection,
    name: str,
    cron: str | None,
    timezone: str | None,
    training: Mapping[str, Any],
) -> dict[str, Any]:
    """The fields in `training` replace its training's own. None takes one away."""
    uploads = Uploads(connection)
    changes = uploads.request({"cron": cron, "timezone": timezone})
    if training:
        before = connection.get("schedules", name)["training"]
        kept = {field: value for field, value in before.items() if field not in training}
        changes["training"] = kept | uploads.request(training)
    return dict(connection.post("schedules", name, body=changes))


def run(connection: Connection, name: str, force: bool) -> dict[str, Any]:
    return dict(connection.post("schedules", name, "run", force=force))
