"""Results on standard output; progress and remarks on standard error."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

if TYPE_CHECKING:  # The client loads NumPy and httpx, which --help should not wait for.
    from bpinn.client.job import Job, Remark

_screen = Console(stderr=True)


def printable(text: object) -> str:
    """A file's name may hold a line break, or an escape sequence that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: str) -> None:
    print(printable(text), flush=True)


def say_json(document: object) -> None:
    print(json.dumps(document, indent=2), flush=True)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def level(warning: "Remark") -> str:
    """An earlier release, or a result that it saved, states none."""
    return warning.get("level", "warning")


def warn(warnings: list["Remark"], about: str = "") -> None:
    for warning in warnings:
        note(f"{level(warning)}: {about}{warning['message'].removeprefix(about)}")


def figures(summary: Mapping[str, object], *names: str) -> str:
    """Those of the named figures that the summary has, in brackets."""
    known = {name: summary[name] for name in names if name in summary}
    text = ", ".join(
        f"{n} {v:.4g}" if isinstance(v, float) else f"{n} {v}" for n, v in known.items()
    )
    return text and f" ({text})"


class Bars:
    """A bar for the work at hand, below one for the files if there are several."""

    def __init__(self, progress: Progress, files: int) -> None:
        self._progress = progress
        self._files = progress.add_task(f"{files} files", total=files, visible=files > 1)
        self._work = progress.add_task("", total=1)

    def uploading(self, name: str, fraction: float) -> None:
        self.show(f"Uploading {name}", fraction)

    def working(self, name: str, job: "Job") -> None:
        self.show(f"{name}: {job['message']}", job["progress"])

    def file_done(self) -> None:
        self._progress.advance(self._files)
        self._progress.reset(self._work)

    def show(self, text: str, fraction: float) -> None:
        # A bar that has reached its end once stops its clock for good.
        self._progress.update(self._work, description=printable(text), completed=fraction * 0.999)


@contextmanager
def progress_bars(files: int = 1) -> Iterator[Bars]:
    """Drawn on a terminal only."""
    text = Column(no_wrap=True, overflow="ellipsis", ratio=1)
    with Progress(
        BarColumn(bar_width=24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False, table_column=text),
        console=_screen,
        transient=True,
        expand=True,
        disable=not _screen.is_terminal,
        # Redirected, it would go to the screen in place of the user's pipe.
        redirect_stdout=sys.stdout.isatty(),
    ) as progress:
        yield Bars(progress, files)
