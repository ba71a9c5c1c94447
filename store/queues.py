"""Which queue a job waits in, and which job is next: start-time fair queueing over API keys.

Each key has a clock per queue, which its jobs advance by their run time, and the key that is
furthest behind goes next. Goyal, Vin and Cheng, "Start-time fair queueing" (1996).
Call these in serial transactions.
"""

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from store.tables import ACTIVE, Job, Share

QUICK, INFER, TRAIN = QUEUES = ("quick", "infer", "train")
SERVED_BY = {QUICK: (QUICK,), INFER: (INFER, QUICK), TRAIN: (TRAIN,)}
"""The queues that a worker of each role takes jobs from."""
QUEUE_OF_KIND = {"inversion": INFER, "simulation": INFER, "regions": INFER, "training": TRAIN}
"""As limits and metrics count jobs, with the quick ones under infer."""
QUICK_WORK = 6e7
"""About that of TV on 512x512 pixels. It errs high: a slow job can still be moved out later."""
_LONGEST_DELAY_SECONDS = 60
"""Among one key's quick jobs, the largest lets smaller ones pass for this long."""


def queue_for(job: Job) -> str:
    queue = QUEUE_OF_KIND[job.kind]
    return QUICK if queue == INFER and job.work <= QUICK_WORK else queue


def join(session: Session, owner: str, queue: str) -> None:
    """Before a job enters the queue. A key that was idle has saved up nothing."""
    active = set(
        session.scalars(
            select(Job.owner).where(Job.status.in_(ACTIVE), Job.queue == queue).distinct()
        )
    )
    if not active:
        session.execute(delete(Share).where(Share.queue == queue))
    clocks = _clocks(session, queue)
    now = min((clocks.get(other, 0.0) for other in active), default=0.0)
    if clocks.get(owner, 0.0) < now:
        session.merge(Share(queue=queue, owner=owner, seconds=now))


def charge(session: Session, job: Job, seconds: float) -> None:
    if seconds > 0:
        before = _clocks(session, job.queue).get(job.owner, 0.0)
        session.merge(Share(queue=job.queue, owner=job.owner, seconds=before + seconds))


def next_job(session: Session, queue: str) -> str | None:
    """Running jobs are not charged yet, so the key with the fewest of them comes first."""
    waiting = (Job.status == "queued", Job.queue == queue)
    oldest = dict(
        session.execute(
            select(Job.owner, func.min(Job.id)).where(*waiting).group_by(Job.owner)
        ).all()
    )
    if not oldest:
        return None
    running = list(
        session.scalars(select(Job.owner).where(Job.status == "running", Job.queue == queue))
    )
    clocks = _clocks(session, queue)
    owner = min(oldest, key=lambda one: (running.count(one), clocks.get(one, 0.0), oldest[one]))
    if queue != QUICK:
        return oldest[owner]
    due = Job.created_at + Job.work * (_LONGEST_DELAY_SECONDS / QUICK_WORK)
    return session.scalar(select(Job.id).where(*waiting, Job.owner == owner).order_by(due).limit(1))


def _clocks(session: Session, queue: str) -> dict[str, float]:
    return dict(
        session.execute(select(Share.owner, Share.seconds).where(Share.queue == queue)).all()
    )
