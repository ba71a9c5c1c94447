"""The files of a folder that was named on the command line."""

from pathlib import Path

from store.formats.names import natural_key

_LITTER = ("thumbs.db", "desktop.ini")


def files_in(folder: Path) -> list[Path]:
    """In the order that the service gives the files of a zip."""
    files = [
        path
        for path in folder.iterdir()
        if path.is_file() and path.name[0] != "." and path.name.lower() not in _LITTER
    ]
    return sorted(files, key=lambda path: natural_key(path.name))
