"""Invert parts of a stack for the worker that holds its job."""

import logging
from contextlib import suppress

import torch

from models.pipeline.inversion import Inverter
from store.attempts import JobLostError
from store.backend import Backend
from store.broker import BROKER_ERRORS
from store.tables import Job, Part
from workers.inference import inverter_for
from workers.lease import Lease
from workers.patch_files import write_patches

_log = logging.getLogger(__name__)


def help_with(backend: Backend, job_id: str, worker: str, device: torch.device) -> None:
    inverter = None
    while taken := backend.parts.take(job_id, worker):
        try:
            inverter = _do_part(backend, *taken, device, inverter)
        except JobLostError:
            return
        except Exception as error:
            # The job's own worker will do this part, and fail the job if the fault is the job's.
            _log.warning("A part was given back: %s", error, extra={"job": job_id})
            backend.parts.give_back(taken[1])
            return
        if backend.parts.others_wait():
            with suppress(*BROKER_ERRORS):
                backend.broker.ask_for_help(job_id)
            return


def _do_part(
    backend: Backend, job: Job, part: Part, device: torch.device, inverter: Inverter | None
) -> Inverter:
    with (
        backend.blobs.scratch() as scratch,
        Lease(
            lambda *_: backend.parts.renew(part), job, scratch, backend.settings.stall_seconds
        ) as lease,
    ):
        inverter = inverter or inverter_for(backend, job, device)
        (folder := scratch / "part").mkdir()
        write_patches(folder, inverter.patches(range(part.start, part.stop), lease.report))
        backend.parts.deliver(part, folder)
    return inverter
