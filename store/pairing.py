"""Which truth goes with which measurement: by name where the names tell, otherwise in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from store.errors import FormatError, NotFoundError
from store.formats.decoded import DecodedFile
from store.formats.names import are_offset, listed, match_names
from store.formats.selection import select_array
from store.formats.stored import FILLED

Json = dict[str, Any]
FindFile = Callable[[str], DecodedFile | None]


@dataclass(frozen=True)
class _Item:
    name: str
    array: Json
    members: Sequence["_Item"] = ()
    """The files of a zip."""
    alone: bool = True
    """Whether `array` selects just this."""
    std: float = 0.0


@dataclass
class Pairing:
    truths: list[Json]
    truth_std: list[float]
    """Those that were given one for each truth follow it."""
    warnings: list[Json] = field(default_factory=list)


def pair_by_name(
    find_file: FindFile,
    measurements: list[Json],
    truths: list[Json],
    truth_std: Sequence[float] = (),
) -> Pairing:
    """The truths are rearranged, as noise levels and operators are listed by measurement."""
    if not (measurements and truths):
        return Pairing(truths, list(truth_std))
    ours, theirs = ([_item(find_file, array) for array in side] for side in (measurements, truths))
    numbered = _with_stds(theirs, truth_std)
    warnings: list[Json] = []
    theirs = _arranged(ours, numbered or theirs, warnings) or numbered or theirs
    if any(item.members for item in (*ours, *theirs)):
        # Zips that go together one to one may each number their files from 1.
        groups = [(ours, theirs)]
        if [len(item.members) for item in ours] == [len(item.members) for item in theirs]:
            groups = [([one], [other]) for one, other in zip(ours, theirs, strict=True)]
        theirs = [
            item
            for measured, labelled in groups
            for item in _arranged(_files(measured), _files(labelled), warnings) or labelled
        ]
    each = theirs if len(truth_std) == len(truths) else _files(theirs)
    stds = [item.std for item in each] if numbered else list(truth_std)
    return Pairing([item.array for item in theirs], stds, warnings)


def members_of(find_file: FindFile, array: Json) -> list[tuple[str, Json]]:
    """The name and the ARRAY of each file in a zip, or else the array's own."""
    whole = _item(find_file, array)
    items = whole.members if whole.members and whole.members[0].alone else [whole]
    return [(item.name, item.array) for item in items]


def _with_stds(items: list[_Item], stds: Sequence[float]) -> list[_Item] | None:
    if len(stds) == len(items):
        stds = [std for item, std in zip(items, stds, strict=True) for _ in item.members or [item]]
    if len(stds) != len(_files(items)):
        return None
    each = iter(stds)
    given = [[replace(file, std=next(each)) for file in _files([item])] for item in items]
    return [
        replace(item, std=files[0].std, members=item.members and files)
        for item, files in zip(items, given, strict=True)
    ]


def _files(items: Sequence[_Item]) -> list[_Item]:
    return [file for item in items for file in item.members or [item]]


def _item(find_file: FindFile, array: Json) -> _Item:
    file = find_file(array["file"]) if isinstance(array, dict) else None
    if file is None:
        return _Item("", array)
    select = array.get("select", "")
    filled = FILLED if select.startswith(FILLED) else ""
    try:
        chosen = select_array(file.arrays, select.removeprefix(FILLED), "")
    except NotFoundError:  # Named later, with the request's other faults.
        return _Item("", array)
    names: list[str] = chosen.record.get("members", [])
    if chosen.member is not None:
        return _Item(names[chosen.member], array)
    if "slices" in array:
        names = names[slice(*array["slices"])]
    inner = {key: value for key, value in array.items() if key != "slices"}
    inner |= {"axes": array["axes"][1:]} if len(array.get("axes", "")) > 1 else {}
    prefix = f"{filled}{chosen.record['name']}/"
    members = [
        _Item(name, inner | {"select": prefix + name}, alone=chosen.column is None)
        for name in names
    ]
    return _Item(file.name, array, members)


def _arranged(ours: list[_Item], theirs: list[_Item], warnings: list[Json]) -> list[_Item] | None:
    """The truths in the order of their measurements, unless they are to stay as they are."""
    if not 1 < len(ours) == len(theirs):
        return None
    measured, labelled = ([item.name for item in side] for side in (ours, theirs))
    matches = match_names(measured, labelled)
    order = [place for place in matches if place is not None]
    moved = [index for index, place in enumerate(matches) if place not in (None, index)]
    if len(order) == len(matches):
        if not moved:
            return None
        index = moved[0]
        pair = f"{measured[index]!r} goes with {labelled[order[index]]!r}"
        if not all(item.alone for item in theirs):
            raise _mismatch(
                f"by name, {pair}, but the files are in another order. Upload the truths singly"
            )
        message = f"The files were paired by name, not in order: {pair}, not {labelled[index]!r}."
        warnings.append({"code": "paired_by_name", "message": message})
        return [theirs[place] for place in order]
    if len(order) * 2 < len(matches):  # The lists are named in different ways.
        return None
    lone = [name for name, place in zip(measured, matches, strict=True) if place is None]
    spare = [labelled[place] for place in sorted(set(range(len(labelled))).difference(order))]
    unmatched = f"no truth is named like {listed(lone)}, and no measurement like {listed(spare)}"
    if moved and not are_offset(measured, labelled):
        raise _mismatch(f"{unmatched}. Add the missing files, or leave these out")
    index = moved[0] if moved else matches.index(None)
    message = (
        f"The files were paired in order, {measured[index]!r} with {labelled[index]!r}, since "
        f"{unmatched}. Check that none is missing."
    )
    warnings.append({"code": "names_differ", "message": message})
    return None


def _mismatch(cause: str) -> FormatError:
    return FormatError("pairs_do_not_match", f"dataset: {cause}.")
