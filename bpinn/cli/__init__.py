"""The `bpinn` command. Each subcommand imports what it needs, so that --help answers at once."""

import sys

import typer

from bpinn.cli import backup_commands, client_commands, managing, regions, service_commands
from bpinn.cli.exits import EXIT_CODES
from bpinn.errors import LaunchError, ServiceError
from bpinn.service_path import put_service_on_path

cli = typer.Typer(
    help="Turn indirect measurements into the thing measured, with an uncertainty map.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

cli.command()(service_commands.serve)
for command in (
    client_commands.invert,
    regions.regions,
    client_commands.train,
    client_commands.jobs,
    client_commands.models,
    managing.files,
    managing.operators,
    managing.datasets,
    managing.schedules,
):
    cli.command(epilog=EXIT_CODES)(command)
cli.command()(service_commands.demo)
for chore in (
    backup_commands.backup,
    backup_commands.restore,
    backup_commands.check,
    service_commands.doctor,
):
    cli.command(rich_help_panel="Looking after a service")(chore)
for part in (service_commands.gateway, service_commands.worker, service_commands.scheduler):
    cli.command(rich_help_panel="The parts of a cluster")(part)
cli.command(hidden=True)(service_commands.try_device)


def main() -> None:
    put_service_on_path()
    try:
        cli(prog_name="bpinn")
    except (LaunchError, ServiceError) as error:
        sys.exit(f"bpinn: {error}")
