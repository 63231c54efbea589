"""What a file holds, found from its bytes alone, and what of that an output lacks.

This is a cross-check of the readers and writers: they list what they know how to keep, and this
lists all that is there. Only the sound, padding and what new sound outdates are ignored.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from spade_cli.io.input_file import InputFile
from spade_cli.io.inventory.items import Item
from spade_cli.io.inventory.kinds import Kind, family_named, kind_of

__all__ = ["Kind", "family_named", "kind_at", "missing", "missing_annotations"]


def kind_at(path: Path) -> Kind:
    with ExitStack() as resources:
        return kind_of(InputFile(path, resources))


def missing(before: Path, after: Path, *, recoded: Collection[int] = ()) -> list[str]:
    """The names of all that `after` lacks or has differently. `recoded` numbers the tracks with new sound."""
    (old_kind, old), (new_kind, new) = _take(before, recoded), _take(after, recoded)
    if old_kind.family != new_kind.family or not old_kind.walker:
        return [f"{old_kind.family} container"]
    left = Counter((item.place, item.content) for item in new)
    lost = []
    for item in old:
        left[item.place, item.content] -= 1
        if left[item.place, item.content] < 0:
            lost.append(item.name)
    return list(dict.fromkeys(lost))


def missing_annotations(before: Path, after: Path, *, known_texts: Iterable[str]) -> list[str]:
    """For another kind of file, whose structure differs anyway: the tags and boxes that are nowhere in it.

    `known_texts` are the tags that the reader saw, and that the writer therefore answers for.
    """
    old = [item for item in _take(before)[1] if item.is_annotation]
    known = set(known_texts)
    if not (unseen := [item for item in old if item.text not in known]):
        return []
    arrived = {item.content for item in _take(after)[1]}
    return list(dict.fromkeys(item.name for item in unseen if item.content not in arrived))


def _take(path: Path, recoded: Collection[int] = ()) -> tuple[Kind, list[Item]]:
    with ExitStack() as resources:
        file = InputFile(path, resources)
        kind = kind_of(file)
        if not kind.walker:
            return kind, []
        return kind, list(import_module(f"{__name__}.{kind.walker}").items(file, kind.start, recoded))
