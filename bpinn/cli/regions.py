"""`bpinn regions`: numbers from an inversion's result, each with its interval."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bpinn.cli import documents
from bpinn.cli.client_commands import AsJson, Data, Url

_MOST_EDGES = 20_000  # The service refuses fewer, and says so.


def regions(
    job: Annotated[str, typer.Argument(help="An inversion's id, or the folder of its results.")],
    box: Annotated[
        list[str] | None,
        typer.Option(help="START:STOP for each axis, as in 10:30,40:64. Can be repeated."),
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(help="A label image.", exists=True, dir_okay=False)
    ] = None,
    roi: Annotated[
        Path | None, typer.Option(help="An ImageJ ROI or ROI set.", exists=True, dir_okay=False)
    ] = None,
    rings: Annotated[
        str | None,
        typer.Option(help="Their radii, as in 0,2,5 or START:STOP:STEP.", metavar="EDGES"),
    ] = None,
    center: Annotated[str | None, typer.Option(help="Of the rings.", metavar="Y,X")] = None,
    minus: Annotated[
        str | None, typer.Option(help="A box of background to subtract from each.", metavar="BOX")
    ] = None,
    over: Annotated[
        str | None,
        typer.Option(help="A box to divide each by, less the same background.", metavar="BOX"),
    ] = None,
    statistic: Annotated[
        str | None,
        typer.Option(help="mean (default), sum, centroid (a decay's mean lifetime) or fwhm."),
    ] = None,
    along: Annotated[
        int | None, typer.Option(help="The axis of a centroid or a width. Default: the last.")
    ] = None,
    total: Annotated[bool, typer.Option("--sum", help="Sums, in place of means.")] = False,
    per_slice: Annotated[bool, typer.Option("--per-slice", help="A row for each slice.")] = False,
    request: Annotated[
        str | None,
        typer.Option(help="`level`, or any `regions`: a JSON file, or JSON.", metavar="JSON"),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", dir_okay=False, help="A CSV file to write.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Read means, sums, ratios, centroids or widths from a result, each with its interval."""
    from bpinn.cli.connecting import connected
    from bpinn.cli.listing import show_regions
    from bpinn.cli.terminal import progress_bars, warn
    from bpinn.client.job import require_success
    from bpinn.client.saving import save_file
    from bpinn.client.uploads import Uploads

    areas: list[documents.Json] = [{"name": text, "box": _box(text, "--box")} for text in box or ()]
    areas += [{form: path} for form, path in (("labels", labels), ("roi", roi)) if path]
    areas += [{"rings": _rings(rings, center)}] if rings or center else []
    if total and statistic not in (None, "sum"):
        raise typer.BadParameter("Give --sum or --statistic, not both.")
    shared: documents.Json = {"statistic": "sum" if total else statistic, "along": along}
    shared |= {"per_slice": per_slice or None, "minus": minus and {"box": _box(minus, "--minus")}}
    shared["over"] = over and {"box": _box(over, "--over"), "minus": shared["minus"]}
    if not areas and any(value is not None for value in shared.values()):
        raise typer.BadParameter(
            "--minus, --over, --statistic, --along, --sum and --per-slice go with --box, "
            "--labels, --roi or --rings."
        )
    fields = documents.request(request, regions=[area | shared for area in areas] or None)
    if "regions" not in fields:
        raise typer.BadParameter("Say where, with --box, --labels, --roi, --rings or --request.")
    job_id = documents.job_id(job)
    with connected(url, data, workers=True) as connection:
        with progress_bars() as bars:
            document = Uploads(connection, bars.uploading).request(fields)
            started = connection.submit(("jobs", job_id, "regions"), document)
            done = connection.follow(started, partial(bars.working, "Regions"))
        warn(done["warnings"])
        require_success(done)
        show_regions(done["regions"], as_json)
        if output:
            save_file(connection, output, "jobs", done["id"], "regions.csv")


def _box(text: str, option: str) -> list[list[int | None]]:
    try:
        ranges = (part.split(":") for part in text.split(","))
        return [[int(end) if end.strip() else None for end in (a, b)] for a, b in ranges]
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not START:STOP for each axis, as in 10:30,40:64.", param_hint=option
        ) from None


def _rings(edges: str | None, center: str | None) -> documents.Json:
    if not (edges and center):
        raise typer.BadParameter("--rings and --center go together.")
    try:
        radii = [float(part) for part in edges.split(":" if ":" in edges else ",")]
        if ":" in edges:
            start, stop, step = radii
            count = min(round((stop - start) / step), _MOST_EDGES)
            radii = [start + n * step for n in range(count + 1)]
        return {"center": [float(part) for part in center.split(",")], "edges": radii}
    except (ValueError, ArithmeticError):
        raise typer.BadParameter(
            "Give numbers, as in --rings 0:40:2 --center 63.5,63.5.", param_hint="--rings"
        ) from None
