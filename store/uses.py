"""What refers to what, so that nothing in use is deleted. Call these in serial transactions."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import (
    ColumnElement,
    SQLColumnExpression,
    String,
    and_,
    cast,
    delete,
    exists,
    insert,
    or_,
    select,
)
from sqlalchemy.orm import Session

from store.errors import ConflictError
from store.tables import ACTIVE, Batch, Dataset, File, Job, ModelVersion, SavedOperator, Use

Thing = tuple[str, str]
"""A kind and a name, such as ("version", "confocal@3")."""

# A model is left out: a training refers to it before it exists.
_NAMES: dict[str, SQLColumnExpression[str]] = {
    "file": File.id,
    "dataset": Dataset.name,
    "operator": SavedOperator.name,
    "version": ModelVersion.name + "@" + cast(ModelVersion.version, String),
}
_NAMES_PER_QUERY = 5000
_USERS_SHOWN = 3


def files_in(document: Any) -> set[Thing]:
    """The files that a validated request names."""
    return {("file", file_id) for file_id in _file_ids(document) if file_id}


def _file_ids(value: Any) -> Iterator[str]:
    if isinstance(value, dict) and "file" in value:
        yield value["file"]
    elif isinstance(value, dict):
        for item in value.values():
            yield from _file_ids(item)
    elif isinstance(value, list):
        # A list within a list is an inline array, which may be very long and names no file.
        for item in value if value and isinstance(value[0], dict | list | str) else ():
            if isinstance(item, dict):
                yield from _file_ids(item)


def record(session: Session, user: Thing, targets: set[Thing]) -> None:
    for kind, column in _NAMES.items():
        names = [name for its_kind, name in targets if its_kind == kind]
        for start in range(0, len(names), _NAMES_PER_QUERY):
            wanted = names[start : start + _NAMES_PER_QUERY]
            for name in set(wanted) - set(
                session.scalars(select(column).where(column.in_(wanted)))
            ):
                raise ConflictError(f"unknown_{kind}", f"The {kind} {name!r} was just deleted.")
    rows = [
        {"user_kind": user[0], "user": user[1], "target_kind": kind, "target": name}
        for kind, name in targets
    ]
    if rows:
        session.execute(insert(Use), rows)


def forget(session: Session, user: Thing) -> None:
    session.execute(delete(Use).where(Use.user_kind == user[0], Use.user == user[1]))


def any_use(kind: str, name: SQLColumnExpression[str]) -> ColumnElement[bool]:
    return exists().where(Use.target_kind == kind, Use.target == name)


def dangling(session: Session) -> Iterator[tuple[Thing, Thing]]:
    """Each user, with a target that it still needs and that has no record."""
    for kind, column in _NAMES.items():
        query = (
            select(Use.user_kind, Use.user, Use.target)
            .outerjoin(Job, and_(Use.user_kind == "job", Job.id == Use.user))
            .where(Use.target_kind == kind, Use.target.not_in(select(column)))
            .where(or_(Use.user_kind != "job", Job.status.in_(ACTIVE)))
        )
        for user_kind, user, target in session.execute(query):
            yield (user_kind, user), (kind, target)


def require_unused(session: Session, target: Thing) -> None:
    """A job that is done no longer needs what it used."""
    query = (
        select(Use.user_kind, Use.user, Batch.dataset)
        .outerjoin(Job, and_(Use.user_kind == "job", Job.id == Use.user))
        .outerjoin(Batch, and_(Use.user_kind == "batch", Batch.id == Use.user))
        .where(Use.target_kind == target[0], Use.target == target[1])
        .where(or_(Use.user_kind != "job", Job.status.in_(ACTIVE)))
    )
    users = [
        f"the {kind} {name!r}" + (f" of the dataset {dataset!r}" if dataset else "")
        for kind, name, dataset in session.execute(query.limit(_USERS_SHOWN))
    ]
    if users:
        raise ConflictError(
            "in_use",
            f"The {target[0]} {target[1]!r} is in use by {' and '.join(users)}. "
            "Cancel or delete what uses it first.",
        )
