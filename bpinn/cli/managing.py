"""The commands that list and change a service's uploads, operators, datasets and schedules."""

from typing import Annotated

import typer

from bpinn.cli import documents
from bpinn.cli.client_commands import AsJson, Data, Url


def files(
    search: Annotated[str, typer.Option(help="Words in the name.", metavar="TEXT")] = "",
    limit: Annotated[int, typer.Option(min=1, help="How many, at most.")] = 20,
    delete: Annotated[
        list[str] | None, typer.Option(help="Delete this one. Can be repeated.", metavar="ID")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """List the uploads, newest first, or delete some."""
    from bpinn.cli.connecting import connected
    from bpinn.cli.listing import show_files

    with connected(url, data, workers=False) as connection:
        for file_id in delete or ():
            connection.delete("files", file_id)
        if not delete:
            show_files(connection.listed("files", limit, search=search), as_json)


def operators(
    name: Annotated[str | None, typer.Argument(help="Show this one, or save under it.")] = None,
    from_job: Annotated[
        str | None,
        typer.Option(
            help="Save this inversion's instrument as it was calibrated: its id, or the folder of "
            "its results. A name in use is replaced.",
            metavar="JOB",
        ),
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """List the saved instruments, or save one as an inversion calibrated it."""
    from bpinn.cli.connecting import connected
    from bpinn.cli.listing import show_operators
    from bpinn.cli.terminal import warn

    if from_job is not None and not name:
        raise typer.BadParameter("Give the name to save it under.", param_hint="--from-job")
    job_id = None if from_job is None else documents.job_id(from_job)
    with connected(url, data, workers=False) as connection:
        if not name:
            show_operators(connection.listed("operators"), as_json)
        elif job_id is None:
            show_operators([connection.get("operators", name)], as_json)
        else:
            saved = connection.post("operators", body={"name": name, "from_job": job_id})
            show_operators([saved], as_json)
            warn(saved["warnings"])


def datasets(
    name: Annotated[str | None, typer.Argument(help="List this one's items.")] = None,
    remove: Annotated[
        list[str] | None, typer.Option(help="Take this item out. Can be repeated.", metavar="ID")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """List the datasets or the items of one, or take items out."""
    from bpinn.cli.connecting import connected
    from bpinn.cli.listing import show_datasets, show_items

    if remove and not name:
        raise typer.BadParameter("Name the dataset.", param_hint="--remove")
    with connected(url, data, workers=False) as connection:
        if not name:
            return show_datasets(connection.listed("datasets"), as_json)
        for item in remove or ():
            connection.delete("datasets", name, "contents", item)
        if not remove:
            show_items(connection.listed(("datasets", name, "contents")), as_json)
    return None


def schedules(
    name: Annotated[str | None, typer.Argument(help="List this one's runs, or change it.")] = None,
    paused: Annotated[
        bool | None, typer.Option("--pause/--resume", help="Stop running by the clock, or go on.")
    ] = None,
    run: Annotated[bool, typer.Option("--run", help="Run it now, and wait for the end.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Like --run, but train even if nothing has changed.")
    ] = False,
    cron: Annotated[str | None, typer.Option(help="New times, such as '30 2 * * *'.")] = None,
    timezone: Annotated[str | None, typer.Option(help="A new zone, such as Europe/Paris.")] = None,
    training: Annotated[
        str | None, typer.Option(help="Fields of its training to replace.", metavar="JSON")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """List the schedules or the runs of one, or edit, pause, resume or run it."""
    from bpinn.cli.connecting import connected
    from bpinn.cli.listing import show_runs, show_schedules
    from bpinn.client.job import require_success
    from bpinn.client.schedules import edit
    from bpinn.client.schedules import run as run_now

    fields = documents.request(training, flag="--training")
    edits, run = bool(cron or timezone or fields), run or force
    if not name and (edits or run or paused is not None):
        raise typer.BadParameter("Name the schedule.")
    with connected(url, data, workers=run) as connection:
        if not name:
            return show_schedules(connection.listed("schedules"), as_json)
        if edits:
            edit(connection, name, cron, timezone, fields)
        if paused is not None:
            connection.post("schedules", name, "pause" if paused else "resume")
        if run:
            started = run_now(connection, name, force)["job"]
            job = connection.follow(connection.get("jobs", started)) if started else None
            runs = connection.listed(("schedules", name, "runs"))
            show_runs([one for one in runs if one["job"] == started][:1], as_json)
            if job:
                require_success(job)
        elif edits or paused is not None:
            show_schedules([connection.get("schedules", name)], as_json)
        else:
            show_runs(connection.listed(("schedules", name, "runs")), as_json)
    return None
