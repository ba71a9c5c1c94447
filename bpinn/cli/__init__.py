"""The `bpinn` command. Each subcommand imports what it needs, so that --help answers at once."""

import sys

import typer

from bpinn.cli import serving, using
from bpinn.cli.exits import EXIT_CODES
from bpinn.errors import LaunchError, ServiceError

cli = typer.Typer(
    help="Turn indirect measurements into the thing measured, with an uncertainty map.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

cli.command()(serving.serve)
for command in (using.invert, using.train, using.jobs, using.models):
    cli.command(epilog=EXIT_CODES)(command)
cli.command()(serving.demo)
for part in (serving.gateway, serving.worker, serving.scheduler):
    cli.command(rich_help_panel="The parts of a cluster")(part)


def main() -> None:
    try:
        cli(prog_name="bpinn")
    except (LaunchError, ServiceError) as error:
        sys.exit(f"bpinn: {error}")
