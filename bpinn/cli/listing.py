"""`bpinn jobs` and `bpinn models`: a line each, in columns."""

from datetime import datetime

from bpinn.cli.documents import Json
from bpinn.cli.terminal import note, say, say_json
from bpinn.client.job import Job


def show_jobs(jobs: list[Job], as_json: bool) -> None:
    if as_json:
        say_json(jobs)
    elif jobs:
        _table([["ID", "KIND", "STATUS", "SUBMITTED", "SECONDS", "NOTE"], *map(_job_row, jobs)])
    else:
        note("There are no such jobs.")


def show_models(models: list[Json], as_json: bool) -> None:
    if as_json:
        say_json(models)
    elif models:
        rows = [_version_row(model, version) for model in models for version in model["versions"]]
        _table([["MODEL", "CURRENT", "TRAINED", "STEPS", "GAIN OVER TV", "MODE", "FOR"], *rows])
    else:
        note("There are no models yet. `bpinn train` makes one.")


def _job_row(job: Job) -> list[str]:
    status = f"running {job['progress']:.0%}" if job["status"] == "running" else job["status"]
    seconds = ""
    if job["started_at"] and job["finished_at"]:
        seconds = f"{(_time(job['finished_at']) - _time(job['started_at'])).total_seconds():.1f}"
    remarks = [job["summary"].get("model"), *(warning["code"] for warning in job["warnings"])]
    remark = ", ".join(filter(None, remarks)) if job["done"] else job["message"]
    return [
        job["id"],
        job["kind"],
        status,
        _minute(job["created_at"]),
        seconds,
        job["error"] or remark,
    ]


def _version_row(model: Json, version: Json) -> list[str]:
    report = version["report"]
    gain = report.get("gain_over_tv_db")
    return [
        f"{model['name']}@{version['version']}",
        "yes" if version["version"] == model["current"] else "",
        _minute(version["created_at"]),
        str(report.get("steps", "")),
        f"{gain:+.1f} dB" if isinstance(gain, float | int) else "",
        str(report.get("mode", "")),
        str(report.get("trained_for", "")),
    ]


def _time(timestamp: str) -> datetime:
    return datetime.fromisoformat(timestamp).astimezone()


def _minute(timestamp: str) -> str:
    return f"{_time(timestamp):%Y-%m-%d %H:%M}"


def _table(rows: list[list[str]]) -> None:
    """Never wrapped or cut, so that an id can be copied and a line can be found with grep."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
