"""The page's own files, with the headers that confine them to this service."""

from pathlib import Path

from fastapi.responses import FileResponse

_FOLDER = Path(__file__).parents[1] / "static"
# Not left to `mimetypes`, which reads the system's tables: a module of another type does not run.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # So that an upgrade never mixes old modules with new ones.
    "Cache-Control": "no-cache",
}
ASSETS = frozenset(
    path.relative_to(_FOLDER).as_posix()
    for path in _FOLDER.rglob("*")
    if path.suffix in _MEDIA_TYPES
)


def asset(name: str) -> FileResponse:
    path = _FOLDER / name
    return FileResponse(path, headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix])
