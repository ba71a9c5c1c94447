"""The fields of a request, from what was typed and from the JSON files that it names."""

import json
from pathlib import Path
from typing import Any

from typer import BadParameter

Json = dict[str, Any]


def request(further: str | None, flag: str = "--request", **options: object) -> Json:
    fields = _object(further, flag) if further else {}
    given = {name: value for name, value in options.items() if value is not None}
    for name in fields.keys() & given.keys():
        raise BadParameter(f"An option gives {name!r} as well.", param_hint=flag)
    return fields | given


def operator(text: str | None, path: Path | None) -> Json | str | None:
    psf = "auto" if path == Path("auto") else path
    if text is None:
        return {"kind": "convolution", "psf": psf} if psf else None
    described = _object(text, "--operator") if _is_json(text) else text
    if psf is None:
        return described
    if isinstance(described, str) or "psf" in described:
        raise BadParameter("The operator has its PSF already.", param_hint="--psf")
    return {"kind": "convolution", **described, "psf": psf}


def operators(texts: list[str], psfs: list[Path]) -> object:
    if psfs and len(texts) > 1:
        raise BadParameter("It completes one --operator, not several.", param_hint="--psf")
    first = texts[0] if texts else None
    every = [operator(first, psf) for psf in psfs] or [operator(text, None) for text in texts]
    return every[0] if len(every) == 1 else every or None


def further_measurements(texts: list[str]) -> list[Json] | None:
    return [_object(text, "--also") for text in texts] or None


def noise(text: str | None) -> Json | None:
    if text is None:
        return None
    if text in ("auto", "gaussian", "poisson"):
        return {"kind": text}
    try:
        return {"kind": "gaussian", "std": float(text)}
    except ValueError:
        if _is_json(text):
            return _object(text, "--noise")
    raise BadParameter(
        f'{text!r} is not a number such as 0.01, "poisson", or JSON.', param_hint="--noise"
    )


def prior(text: str | None) -> Json | None:
    if text is None:
        return None
    return _object(text, "--prior") if _is_json(text) else {"kind": text}


def job_id(text: str) -> str:
    """From an id, or from the folder of that job's results."""
    from bpinn.result_folder import saved_before

    if not (found := saved_before(Path(text))[0] if Path(text).is_dir() else text):
        raise BadParameter(f"The folder {text} holds no results that bpinn saved.")
    return found


def _is_json(text: str) -> bool:
    """Rather than a name."""
    return "{" in text or "/" in text or text.lower().endswith(".json") or Path(text).is_file()


def _object(text: str, option: str) -> Json:
    inline = text.lstrip().startswith("{")
    try:
        # From bytes, json finds the encoding: Windows saves with a mark, or in UTF-16.
        document = json.loads(text if inline else Path(text).read_bytes())
    except OSError as error:
        raise BadParameter(f"{text}: {error.strerror}.", param_hint=option) from None
    except ValueError as error:
        what = "It" if inline else text
        raise BadParameter(f"{what} is not JSON: {error}.", param_hint=option) from None
    if not isinstance(document, dict):
        raise BadParameter(f"{text} should hold one JSON object.", param_hint=option)
    return dict(_with_paths("", document, Path() if inline else Path(text).parent, option))


def _with_paths(field: str, value: Any, folder: Path, option: str) -> Any:
    """A file's name in a JSON file counts from that file's folder."""
    from bpinn.encoding import names_a_file

    if isinstance(value, dict):
        return {name: _with_paths(name, item, folder, option) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_paths(field, item, folder, option) for item in value]
    if not names_a_file(field, value):
        return value
    if not (path := folder / Path(value).expanduser()).is_file():
        raise BadParameter(f"{field}: there is no file {path}.", param_hint=option)
    return path
