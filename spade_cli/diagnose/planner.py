"""Cuts a block into regions: the step that gains most is undone, and the rest is judged again."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Chances, Map, Marks, Mask, overlap, sliced, spans_of
from spade_cli.blocks import Block
from spade_cli.damage.kinds import FINDERS
from spade_cli.damage.passage import Passage, cell_frames
from spade_cli.damage.step import Finding, Step
from spade_cli.diagnose.looks import Lead, cells_to_read, read_on
from spade_cli.diagnose.mark_store import MarkStore
from spade_cli.diagnose.plan import Region, are_alike
from spade_cli.diagnose.regions import Chain, regions_of
from spade_cli.diagnose.sightings import FAINTEST, Sighting, sightings

_MOST_STEPS = 2  # in a chain; each costs as much as the first, and has less to go by
_FEWEST_FRAMES = 256
_PEAKS = (1e-9, 1e9)  # the fits square samples in float32
_DOUBTFUL = 0.9  # the confidence of a finding that has a doubt
_FLATTERED = 1.8  # a step that was fitted to make tops flat needs this many times the evidence afterwards
_KNOWN_STEPS = 8
_CARRIED_CELLS = 5  # on either side of a border between blocks

Leaf = tuple[Passage, Chain]


class Carried(NamedTuple):
    """All that a block hands on to the next."""

    known: tuple[Step, ...] = ()  # found so far, latest first; they are candidates in later blocks
    unfinished: frozenset[int] = frozenset()  # channels whose damage ran on to the block's end


class Planner(NamedTuple):
    """For one block, after those that left it `carried`."""

    rate_hz: int
    code: float
    kinds: Collection[str]
    vouched: bool
    store: MarkStore
    each_channel: Map = map
    each_piece: Map = map  # of the marker's work within a channel
    carried: Carried = Carried()

    @property
    def reads_everything(self) -> bool:
        """Whether the user vouched for a kind that the marker looks for."""
        return self.vouched and not {"filter", "saturation"}.isdisjoint(self.kinds)

    def plan(self, block: Block, exact: Marks, leads: Sequence[Lead]) -> tuple[list[Region], Carried]:
        """The regions in the block's core. Its margins only add evidence."""
        if not (leads or self.reads_everything or self.carried.unfinished or exact.any()):
            return [], self.carried
        cell = cell_frames(self.rate_hz)
        channels, cells = range(exact.shape[1]), range(-(-len(exact) // cell))
        own_leads = [[lead for lead in leads if lead.channel == channel] for channel in channels]
        wanted = [
            cells_to_read(own, block, channel, exact[:, channel], self.rate_hz, self.code)
            | self.reads_everything
            for channel, own in enumerate(own_leads)
        ]
        core = range(block.core.start // cell, -(-block.core.stop // cell))
        for channel in self.carried.unfinished:
            wanted[channel][: core.start + _CARRIED_CELLS] = True
        whole = Passage(
            samples=block.samples,
            exact=exact,
            chances=_no_chances(exact),
            suspect=np.any(wanted, axis=0),
            cells=cells,
            rate_hz=self.rate_hz,
            code=self.code,
            vouched=self.vouched,
            may_be_curved=self.vouched or any(lead.is_curved for lead in leads),
            may_leap=self.vouched or any(lead.leaps for lead in leads),
            known=self.carried.known,
            each=self.each_piece,
        )
        leaves: list[Leaf] = []
        free = np.ones((len(channels), len(cells)), np.bool_)
        for finding in _best(self._findings(whole, Chain(()), across_channels=True)):
            chosen = list(finding.channels or channels)
            free[chosen, sliced(finding.cells)] = False
            leaves.append(self._undone(whole.of_channels(chosen), Chain(tuple(chosen)), finding)[:2])

        def of_channel(channel: int) -> list[Region]:
            chain, parts = Chain((channel,)), spans_of(free[channel])
            is_read = parts and wanted[channel].any()
            if not (is_read or any(lead.leaps for lead in own_leads[channel])):
                passage = whole.of_channels(slice(channel, channel + 1))  # flat tops alone are worth no copy
                return self._regions(((passage.part(part), chain) for part in parts), block)
            passage, own = whole.of_channels([channel]), list[Leaf]()
            if channel in self.carried.unfinished and free[channel].all():
                # What goes on needs no evidence from the margins.
                near = passage.part(cells[max(core.start - 2, 0) : core.stop + 2])
                own = self._continued(near, chain, wanted[channel])
                parts = [at for at in _outside(passage, [leaf.cells for leaf, _ in own]) if overlap(at, core)]
            if (wanted[channel] & (within := _mask(passage, parts))).any():
                passage = replace(passage, chances=read_on(passage, wanted[channel], within)[:, None])
            own += (leaf for at in parts for leaf in self._judged(passage.part(at), chain))
            return self._regions(own, block)

        # Dual mono is judged once.
        twins = [next(at for at in channels if _are_equal(block, free, at, own)) for own in channels]
        distinct = sorted(set(twins))
        found = dict(zip(distinct, self.each_channel(of_channel, distinct), strict=True))
        regions = self._regions(leaves, block)
        regions += (replace(region, channels=(at,)) for at in channels for region in found[twins[at]])
        sure = [step for region in regions if not region.doubt for step in region.steps]
        end = block.frames[block.core].stop - _CARRIED_CELLS * cell
        is_open = (region for region in regions if region.frames.stop > end and region.kind != "flat")
        unfinished = frozenset(at for region in is_open if not region.doubt for at in region.channels)
        return regions, Carried((*reversed(sure), *self.carried.known)[:_KNOWN_STEPS], unfinished)

    def _regions(self, leaves: Iterable[Leaf], block: Block) -> list[Region]:
        return [region for leaf in leaves for region in regions_of(*leaf, block, self.store)]

    def _continued(self, passage: Passage, chain: Chain, first: Mask) -> list[Leaf]:
        """The parts in which the last block's filter still holds. The marker reads them once, undone."""
        step = next(iter(self.carried.known), None)
        if not (step and step.marks_again):
            return []
        samples, exact, _ = step.undo(passage.samples, passage.exact)
        chances = read_on(
            replace(passage, samples=samples, exact=exact), first, _mask(passage, [passage.cells])
        )
        passage = replace(passage, chances=chances[:, None], is_viewed=True)
        seen = self._sightings(passage)
        passage = replace(passage, suspect=_mask(passage, [sighting.cells for sighting in seen]))
        findings = self._replace(kinds=(step.repair,))._findings(passage, chain)
        return [self._undone(passage, chain, finding, seen)[:2] for finding in findings]

    def _judged(self, passage: Passage, chain: Chain, seen: list[Sighting] | None = None) -> Iterator[Leaf]:
        """Parts of a passage of one channel, each with the steps that lead to it and none left to find."""
        if not passage.cells:
            return
        seen = self._sightings(passage) if seen is None else seen
        passage = replace(passage, suspect=_mask(passage, [sighting.cells for sighting in seen]))
        findings = self._findings(passage, chain) if len(chain.steps) < _MOST_STEPS else []
        if sure := _best([finding for finding in findings if not finding.doubt]):
            for finding in sure:
                yield from self._judged(*self._undone(passage, chain, finding, seen))
            for rest in _outside(passage, [finding.cells for finding in sure]):
                yield from self._judged(passage.part(rest), chain)
            return
        if chain.steps:
            yield passage, chain
            return

        # A doubtful finding is reported only where nothing sure can be done.
        leaves = [(passage.part(at), chain._replace(confidence=sure, by_marker=True)) for at, sure in seen]
        leaves += (self._undone(passage, chain, finding, seen)[:2] for finding in findings)
        taken: list[range] = []
        for part, own in sorted(leaves, key=lambda leaf: -leaf[1].confidence):
            is_free = not any(overlap(part.cells, cells) for cells in taken)
            if is_free and (own.confidence >= 1 or not passage.exact[sliced(part.frames)].any()):
                taken.append(part.cells)
                yield part, own
        yield from ((passage.part(rest), chain) for rest in _outside(passage, taken))

    def _sightings(self, passage: Passage) -> list[Sighting]:
        factor = 1 / FAINTEST if self.vouched and "filter" in self.kinds else 1
        return [Sighting(cells, factor * confidence) for cells, confidence in sightings(passage)]

    def _findings(self, passage: Passage, chain: Chain, *, across_channels: bool = False) -> list[Finding]:
        if across_channels != (passage.samples.shape[1] > 1) or len(passage.samples) < _FEWEST_FRAMES:
            return []
        if not _PEAKS[0] < passage.peaks.max() < _PEAKS[1]:
            return []
        open_kinds = set(self.kinds) - {step.repair for step in chain.steps}
        finders = (find for kind, find, across in FINDERS if across == across_channels and kind in open_kinds)
        findings = (finding for find in finders for finding in find(passage))
        return [one._replace(doubt=None) if self._has_like(one.step) else one for one in findings]

    def _has_like(self, step: Step) -> bool:
        return any(
            at.level_kind == step.level_kind and are_alike(at.height, step.height)
            for at in self.carried.known
        )

    def _undone(
        self, passage: Passage, chain: Chain, finding: Finding, seen: Sequence[Sighting] = ()
    ) -> tuple[Passage, Chain, list[Sighting] | None]:
        """With the sightings in the result, if it took them."""
        step, part = finding.step, passage.part(finding.cells)
        context = step.margin_frames + 2 * part.cell
        own = slice(max(part.frames.start - context, 0), part.frames.stop + context)
        samples, (exact, damage) = part.samples.copy(), np.zeros((2, *part.exact.shape), np.int8)
        samples[own], exact[own], damage[own] = step.undo(part.samples[own], part.exact[own])
        part = replace(part, is_undone=True, samples=samples, exact=exact, chances=_no_chances(exact))
        confidence, seen_again = _DOUBTFUL if finding.doubt else np.inf, None
        if step.marks_again:  # it was fitted to the marker's output, and is no surer than that
            part = replace(part, chances=passage.chances if passage.is_viewed else _read_again(part))
            # Undoing a true filter makes the tops plainer, so a sighting that vanishes was none.
            seen_again = self._sightings(part)
            before = [sure for cells, sure in seen if overlap(cells, part.cells) and seen_again]
            confidence = max([0, *before, *(sure / _FLATTERED for _, sure in seen_again)])
        longer = Chain(
            channels=chain.channels,
            steps=(*chain.steps, step),
            damage=damage if chain.damage is None else np.where(damage, damage, chain.damage),
            confidence=min(confidence, chain.confidence),
            doubt=finding.doubt,
            by_marker=step.marks_again,
        )
        return part, longer, seen_again


def _read_again(passage: Passage) -> Chances:
    own = _mask(passage, [passage.cells])
    return read_on(passage, own, own)[:, None]


def _no_chances(marks: Marks) -> Chances:
    """Zeros that take no memory."""
    return np.broadcast_to(np.float32(0), marks.shape)


def _are_equal(block: Block, free: Mask, one: int, other: int) -> bool:
    first, second = block.samples[:, one], block.samples[:, other]
    pairs = ((free[one], free[other]), (first[::997], second[::997]), (first, second))  # the cheap ones first
    return one == other or all(np.array_equal(*pair) for pair in pairs)


def _mask(passage: Passage, spans: Sequence[range]) -> Mask:
    mask = np.zeros(len(passage.suspect), np.bool_)
    for cells in spans:
        mask[sliced(cells)] = True
    return mask


def _outside(passage: Passage, spans: Sequence[range]) -> list[range]:
    return spans_of(_mask(passage, [passage.cells]) & ~_mask(passage, spans))


def _best(findings: list[Finding]) -> list[Finding]:
    """Of those that overlap, the one that gains most."""
    kept: list[Finding] = []
    for finding in sorted(findings, key=lambda finding: -finding.gain):
        if not any(overlap(finding.cells, other.cells) for other in kept):
            kept.append(finding)
    return kept
