"""A chosen place that the whole file's diagnosis left alone is diagnosed again, on weaker evidence."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from spade_cli.arrays import Read, Samples
from spade_cli.diagnose import Plan, Region
from spade_cli.diagnose.mark_store import MarkStore
from spade_cli.pipeline.excerpt import pieces_in, surrounded
from spade_cli.pipeline.scope import Scope
from spade_cli.pipeline.search import Search
from spade_cli.pipeline.trimming import cut, with_regions

_SURROUNDINGS_S = 2
_MEMORY_BYTES = 16 << 20
_CHUNK_SAMPLES = 1 << 17


def with_second_look(
    plan: Plan, scope: Scope, search: Search, read: Read, diagnose: Callable[[Read, Search], Plan]
) -> Plan:
    """What is sure already stays, so that a chosen event is repaired as it is without a choice."""
    doubts = with_regions(plan, plan.doubtful)
    unsure = [at for at in scope.places if _damage(doubts, at, scope) or not _damage(plan, at, scope)]
    windows = surrounded(unsure, _SURROUNDINGS_S * plan.rate_hz, scope.whole)
    store, levels = MarkStore(), list(plan.levels)
    found: list[Region] = []
    taken: list[range] = []
    unsure_scope = scope._replace(places=tuple(unsure))
    for window, pieces in groupby(pieces_in(read(), windows), key=lambda piece: piece[0]):
        # Weak evidence finds saturation in clean sound too, so it must be suspected or named.
        is_curved = search.vouched or any(at.kind == "saturated" for at in doubts.regions_in(window))
        kinds = search.kinds if is_curved else search.kinds - {"saturation"}
        with SpooledTemporaryFile(_MEMORY_BYTES) as file:  # a diagnosis reads twice
            for _, samples in pieces:
                file.write(samples.tobytes())
            own = diagnose(partial(_replayed, file, plan.channels), Search(kinds=kinds, vouched=True))
        moved = with_regions(plan, cut(own.regions, range(len(window)), store, shift=window.start))
        for place in unsure_scope.places_in(window):
            if _damage(moved, place, scope) > _damage(plan, place, scope):
                taken.append(place)
                found += cut(moved.regions_in(place), place, store)
                start_s, end_s = place.start / plan.rate_hz, place.stop / plan.rate_hz
                levels += (replace(level, start_s=start_s, end_s=end_s) for level in own.levels)
    replaced = scope._replace(places=tuple(taken))
    regions, doubtful = (list(_outside(each, replaced, store)) for each in (plan.regions, plan.doubtful))
    return replace(with_regions(plan, regions + found), doubtful=tuple(doubtful), levels=tuple(levels))


def _damage(plan: Plan, place: range, scope: Scope) -> int:
    listed = plan.listed(place, of_damage=True)
    return sum(len(frames) for channel, frames, _ in listed if channel in scope.channels)


def _replayed(file: IO[bytes], channels: int) -> Iterator[Samples]:
    file.seek(0)
    while data := file.read(8 * channels * (_CHUNK_SAMPLES // channels)):
        yield np.frombuffer(data).reshape(-1, channels)


def _outside(regions: Iterable[Region], scope: Scope, store: MarkStore) -> Iterator[Region]:
    for region in regions:
        if not (places := scope.places_in(region.frames)):
            yield region
            continue
        starts = [region.frames.start, *(place.stop for place in places)]
        for start, stop in zip(starts, [*(place.start for place in places), region.frames.stop], strict=True):
            yield from cut([region], range(start, stop), store)
