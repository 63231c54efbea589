"""What one stored sample can hold."""

import math
from typing import NamedTuple

FORMAT_NAMES = ("same", "pcm16", "pcm24", "pcm32", "float", "double")


class SampleFormat(NamedTuple):
    name: str
    step: float
    """The quantisation step (one code, or LSB) near full scale; 0 for float and lossy formats."""
    lowest: float
    highest: float
    lossy: bool = False
    stored_as: str = "float"
    """The uncompressed format that holds every decoded sample exactly."""


def pcm(bits: int, *, stored_bits: int | None = None) -> SampleFormat:
    """Integers of so many bits, which may sit in a wider word.

    >>> pcm(20).step == 2**-19, pcm(20).stored_as
    (True, 'pcm24')
    """
    step = 2.0 ** (1 - bits)
    return SampleFormat(
        f"pcm{bits}", step, -1.0, 1 - step, stored_as=f"pcm{stored_bits or -(-bits // 8) * 8}"
    )


def lossy(name: str, *, stored_as: str = "float") -> SampleFormat:
    return SampleFormat(name, 0.0, -1.0, 1.0, lossy=True, stored_as=stored_as)


FLOAT = SampleFormat("float", 0.0, -math.inf, math.inf)
DOUBLE = SampleFormat("double", 0.0, -math.inf, math.inf, stored_as="double")
ULAW = SampleFormat("ulaw", 1024 / 32768, -32124 / 32768, 32124 / 32768, stored_as="pcm16")
ALAW = SampleFormat("alaw", 1024 / 32768, -32256 / 32768, 32256 / 32768, stored_as="pcm16")

UNCOMPRESSED = {each.name: each for each in (pcm(8), pcm(16), pcm(24), pcm(32), FLOAT, DOUBLE)}

_SIGNIFICANT_BITS = {"pcm8": 8, "pcm16": 16, "pcm24": 24, "float": 25, "pcm32": 32, "double": 54}


def holds(target: SampleFormat, source: SampleFormat) -> bool:
    """Whether the uncompressed `target` has as many bits as `source`."""
    needed = round(1 - math.log2(source.step)) if source.name.startswith("pcm") else None
    return _SIGNIFICANT_BITS[target.name] >= (needed or _SIGNIFICANT_BITS[source.stored_as])
