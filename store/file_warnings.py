"""What was remarked when a file was read, repeated on every job that uses the file."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from store import uses
from store.formats.decoded import named_warnings
from store.tables import File, Json

_IDS_PER_QUERY = 5000


def file_warnings(session: Session, request: Json) -> list[Json]:
    ids = sorted(file_id for _, file_id in uses.files_in(request))
    found = []
    for start in range(0, len(ids), _IDS_PER_QUERY):
        wanted = File.id.in_(ids[start : start + _IDS_PER_QUERY])
        query = select(File.id, File.name, File.warnings).where(wanted).order_by(File.id)
        found += [(name or file_id, raised) for file_id, name, raised in session.execute(query)]
    return named_warnings(found)
