"""Instruments, saved by name."""

from typing import Any

from sqlalchemy.orm import Session

from store import uses
from store.database import Database, find
from store.errors import NotFoundError
from store.tables import Json, SavedOperator


class Operators:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, name: str, operator: Json) -> SavedOperator:
        """Saving under a name again replaces it. Jobs keep the operator they were given."""
        with self._database.serial() as session:
            uses.forget(session, ("operator", name))
            uses.record(session, ("operator", name), uses.files_in(operator))
            return session.merge(SavedOperator(name=name, operator=operator))

    def get(self, name: str) -> SavedOperator:
        with self._database.transaction() as session:
            return saved_operator(session, name)

    def delete(self, name: str) -> None:
        with self._database.serial() as session:
            session.delete(saved_operator(session, name))
            uses.require_unused(session, ("operator", name))
            uses.forget(session, ("operator", name))

    def page(self, after: str, limit: int) -> tuple[list[SavedOperator], str]:
        return self._database.page(SavedOperator, SavedOperator.name, after, limit)


def with_saved_operators(session: Session, operator: Any) -> Any:
    """An operator or a list of them, with each name replaced, in compositions too."""
    if isinstance(operator, str):
        return saved_operator(session, operator).operator
    if isinstance(operator, list):
        return [with_saved_operators(session, one) for one in operator]
    if "operators" in operator:
        return operator | {"operators": with_saved_operators(session, operator["operators"])}
    return operator


def operator_names(operator: Any) -> list[str]:
    if isinstance(operator, str):
        return [operator]
    parts = operator if isinstance(operator, list) else operator.get("operators", [])
    return [name for part in parts for name in operator_names(part)]


def saved_operator(session: Session, name: str) -> SavedOperator:
    if saved := find(session, SavedOperator, name):
        return saved
    raise NotFoundError("unknown_operator", f"there is no saved operator {name!r}.")
