"""Trained models by name and version, and instruments by name."""

from contextlib import suppress

from sqlalchemy import delete, select, update
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from store.database import Database
from store.errors import NotFoundError
from store.tables import Json, Model, ModelVersion, SavedOperator


class Models:
    def __init__(self, database: Database) -> None:
        self._database = database

    def find(self, name: str) -> Model | None:
        return self._database.find(Model, name)

    def get(self, name: str) -> Model:
        if model := self.find(name):
            return model
        raise NotFoundError(
            "unknown_model", f"there is no model {name!r}. GET /v1/models lists them."
        )

    def page(self, after: str, limit: int) -> tuple[list[Model], str]:
        return self._database.page(Model, Model.name, after, limit)

    def versions(self, name: str) -> list[ModelVersion]:
        query = select(ModelVersion).where(ModelVersion.name == name)
        with self._database.transaction() as session:
            return list(session.scalars(query.order_by(ModelVersion.version)))

    def version(self, name: str, version: int | None = None) -> ModelVersion:
        """That version, or else the current one."""
        model = self.get(name)
        number = model.current if version is None else version
        found = (
            self._database.find(ModelVersion, (name, number))
            if 0 < number <= model.latest
            else None
        )
        if found:
            return found
        raise NotFoundError(
            "unknown_version", f"{name!r} has no version {number}; its latest is {model.latest}."
        )

    def resolve(self, label: str) -> ModelVersion:
        """The version that "name" or "name@3" stands for."""
        name, _, version = label.partition("@")
        return self.version(name, int(version) if version else None)

    def promote(self, name: str, version: int) -> Model:
        self.version(name, version)
        with self._database.transaction() as session:
            session.execute(update(Model).where(Model.name == name).values(current=version))
        return self.get(name)

    def add_version(
        self, session: Session, name: str, job_id: str, folder: str, report: Json
    ) -> ModelVersion:
        """Record the next version and make it current, in the caller's transaction."""
        _insert_if_absent(session, Model(name=name, current=0, latest=0))
        number = session.scalar(
            update(Model)
            .where(Model.name == name)
            .values(latest=Model.latest + 1, current=Model.latest + 1)
            .returning(Model.latest)
        )
        version = ModelVersion(
            name=name, version=number, job_id=job_id, folder=folder, report=report
        )
        session.add(version)
        return version


class Operators:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, name: str, operator: Json) -> SavedOperator:
        """Saving under a name again replaces it. Jobs keep the operator they were given."""
        with self._database.transaction() as session:
            changing = update(SavedOperator).where(SavedOperator.name == name)
            session.execute(changing.values(operator=operator))
            _insert_if_absent(session, SavedOperator(name=name, operator=operator))
        return self.get(name)

    def get(self, name: str) -> SavedOperator:
        if saved := self._database.find(SavedOperator, name):
            return saved
        raise NotFoundError(
            "unknown_operator",
            f"there is no saved operator {name!r}. GET /v1/operators lists them.",
        )

    def delete(self, name: str) -> None:
        self.get(name)
        with self._database.transaction() as session:
            session.execute(delete(SavedOperator).where(SavedOperator.name == name))

    def page(self, after: str, limit: int) -> tuple[list[SavedOperator], str]:
        return self._database.page(SavedOperator, SavedOperator.name, after, limit)


def _insert_if_absent(session: Session, row: Model | SavedOperator) -> None:
    # Looking first would race with another process doing the same.
    with suppress(IntegrityError), session.begin_nested():
        session.add(row)
