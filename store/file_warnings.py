"""What was remarked when a file was read, repeated on every job that uses the file."""

from itertools import groupby

from sqlalchemy import select
from sqlalchemy.orm import Session

from store import uses
from store.tables import File, Json

_IDS_PER_QUERY = 5000
_FILES_NAMED = 5
"""For each code. A training may have thousands of files with the same warning."""


def file_warnings(session: Session, request: Json) -> list[Json]:
    ids = sorted(file_id for _, file_id in uses.files_in(request))
    found = []
    for start in range(0, len(ids), _IDS_PER_QUERY):
        wanted = File.id.in_(ids[start : start + _IDS_PER_QUERY])
        query = select(File.id, File.name, File.warnings).where(wanted).order_by(File.id)
        for file_id, name, warnings in session.execute(query):
            found += [(one["code"], f"{name or file_id}: {one['message']}") for one in warnings]
    kept = []
    for code, group in groupby(sorted(found, key=lambda one: one[0]), lambda one: one[0]):
        messages = [message for _, message in group]
        if (others := len(messages) - _FILES_NAMED) > 1:
            messages[_FILES_NAMED:] = [f"{others} more files have this warning."]
        kept += [{"code": code, "message": message} for message in messages]
    return kept
