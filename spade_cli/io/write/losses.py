"""What an output lacks of its input: a refusal in place, and a warning for a new file."""

import os
from collections.abc import Collection
from pathlib import Path

from spade_cli.io import inventory
from spade_cli.io.metadata.replay_gain import is_measurement
from spade_cli.io.read.source import Source
from spade_cli.io.replace import access
from spade_cli.io.replace.gate import check_replaceable, is_stream, leads_to, not_in_place
from spade_cli.io.write.outputs import is_muxed

_NO_PICTURE = "holds only the sound; to keep the picture, write a video such as .mp4 or .mov"
_MAX_NAMES = 20
_SOUND_ONLY_SUFFIXES = (".m4a", ".m4b", ".mka", ".oga")


def is_in_place(path: str | os.PathLike[str], source: Source) -> bool:
    return not is_stream(path) and leads_to(path, source)


def is_own_kind(path: str | os.PathLike[str], source: Source) -> bool:
    """Whether the input's bytes are what the name `path` asks for."""
    suffix, kind = Path(path).suffix.lower(), source.kind
    if kind.family != inventory.family_named(suffix):
        return False
    if suffix == Path(source.name).suffix.lower():
        return True
    has_picture = source.stream.track and source.stream.track.media.pictures
    return suffix in kind.suffixes and not (has_picture and suffix in _SOUND_ONLY_SUFFIXES)


def is_comparable(path: str | os.PathLike[str], source: Source) -> bool:
    """Whether the output must hold all that the input does, in the same form."""
    # A damaged or piped file has headers that say more, or less, than it holds.
    is_sound = not (source.warnings or source.file.piped)
    return is_in_place(path, source) or (is_sound and is_own_kind(path, source))


def check_in_place(path: str | os.PathLike[str], source: Source, lost: list[str]) -> None:
    """Refuse before the work what `account` would refuse after it, as far as that can be known."""
    if is_in_place(path, source):
        if source.kind.family != inventory.family_named(Path(path).suffix.lower()):
            lost = [*lost, f"{source.kind.family} container"]
        _refuse(lost)


def account(
    path: str | os.PathLike[str],
    source: Source,
    finished: Path,
    *,
    noted: list[str],
    is_excerpt: bool = False,
    recoded: Collection[int] = (),
) -> list[str]:
    """The warnings for the `finished` output, unless it must not replace its input.

    `noted` is what its writer knows that it left behind.
    """
    if is_in_place(path, source):
        check_replaceable(path, source)
    original = source.file.original_path()
    if not is_excerpt and is_comparable(path, source):
        lost = [*noted, *inventory.missing(original, finished, recoded=recoded)]
    elif track := source.stream.track:
        entries = (track.media.container, *track.media.streams, *track.media.chapters)
        texts = [text for entry in entries for text in entry.get("tags", {}).values()]
        lost = [*noted, *inventory.missing_annotations(original, finished, known_texts=texts)]
    else:
        lost = noted
    if is_in_place(path, source):
        _refuse([name for name in lost if not is_measurement(name)])
    lost = [*lost, *carry_attributes(path, source, finished)]
    if "video" in lost and not is_muxed(path):
        return [_NO_PICTURE, *left_behind_warnings([name for name in lost if name != "video"])]
    return left_behind_warnings(lost)


def carry_attributes(path: str | os.PathLike[str], source: Source, finished: Path) -> list[str]:
    """Give a new file the user's extended attributes; returns those that it cannot take."""
    if is_stream(path) or is_in_place(path, source):  # there, the gate passes on all access
        return []
    return access.copy_user_attributes(source.file.original_path(), finished)


def _refuse(lost: list[str]) -> None:
    if lost:
        raise not_in_place(f"its {_listed(lost)} would be lost")


def left_behind_warnings(lost: list[str]) -> list[str]:
    return [f"metadata left behind: {_listed(lost)}"] if lost else []


def _listed(lost: list[str]) -> str:
    names = list({name.lower(): name for name in lost}.values())
    more = len(names) - _MAX_NAMES
    return ", ".join(names[:_MAX_NAMES]) + (f" and {more} more" if more > 0 else "")
