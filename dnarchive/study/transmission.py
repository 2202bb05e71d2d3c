"""The paper's channel, drawn by the read simulator, and reads laid out for the decoders."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import numpy as np

from dnarchive.arguments import WrongKindError, check_fields, checked, converts
from dnarchive.bases import BASE_MASK
from dnarchive.codes.checked_arrays import checked_array
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import Channel
from dnarchive.lab.sequencer import mutate

# Between the known ends of a read, the drift's standard deviation is at most half that of the read's length.
BAND_SPREADS = 2.5  # so this is five of them on each side
BAND_SLACK = 3  # bases more, since a handful of errors is not normally distributed

Seed = Annotated[int | np.random.Generator, "or any other seed that NumPy takes"]


@converts("a whole number from 0 up, or a NumPy Generator")
def _as_seed(seed: Any) -> Seed:
    with suppress(TypeError, ValueError):
        if not isinstance(seed, bool) and np.random.default_rng(seed):
            return seed
    raise WrongKindError(seed)


@checked
def transmit(words: np.ndarray, noise: Noise, seed: Seed) -> list[np.ndarray]:
    """One read of each row. Each step inserts a random symbol, deletes the next one, or sends it, perhaps changed."""
    words = checked_array("words", words, np.uint8, (None, None), 0, 3)
    if not words.shape[1]:
        raise DnarchiveError("`words` has rows of no symbols. Give at least one in each.")
    check_fields(noise, skip="frayed")
    Channel(noise.substitution, noise.insertion, noise.deletion)  # refuses impossible rates by their own values
    steps = 1 / (1 - noise.insertion)  # the simulator counts errors per symbol, not per step
    sent = 1 - noise.insertion - noise.deletion
    channel = Channel(noise.substitution * sent * steps, noise.insertion * steps, noise.deletion * steps)
    return draw_reads(words, channel, 1, seed)


def draw_reads(words: np.ndarray, channel: Channel, depth: int, seed: Seed) -> list[np.ndarray]:
    """`depth` reads of each row in turn, without qualities."""
    which = np.repeat(np.arange(len(words)), depth)
    batch = mutate(words, which, channel, int(np.random.default_rng(seed).integers(1 << 63)))
    symbols, offsets = batch.symbols & BASE_MASK, batch.offsets.tolist()
    return [symbols[start:end] for start, end in zip(offsets, offsets[1:], strict=False)]


def lay_out(reads: Sequence[np.ndarray], length: int, noise: Noise) -> tuple[Windows, int]:
    """Windows for reads of `length` symbols, and a band that holds both ends of each and the drift between."""
    check_fields(noise, skip="frayed")
    noise.check()
    if not all(isinstance(read, np.ndarray) and read.dtype == np.uint8 and read.ndim == 1 for read in reads):
        reads = [checked_array(f"reads[{n}]", read, np.uint8, (None,), 0, 255) for n, read in enumerate(reads)]
    furthest = max((abs(len(read) - noise.read_length(length)) for read in reads), default=0)
    reach = math.ceil(furthest / 2 + BAND_SPREADS * noise.length_spread(length)) + BAND_SLACK
    margin = reach + 2 + math.ceil(length * noise.insertion / 2)
    return Windows.around(reads, length, margin), 2 * reach + 1
