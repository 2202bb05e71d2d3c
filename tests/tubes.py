"""What the tests of a tube against its design share."""

import numpy as np
from helpers import batch_of, random_bases

import dnarchive
from dnarchive.runners.protocol import ONE_THREAD
from dnarchive.tube.designs import Design
from dnarchive.tube.fitting import Measured
from dnarchive.tube.matching import OligoIndex
from dnarchive.tube.tally import Tally

LEFT, RIGHT = "ATAATTGGCTCCTGCTTGCA", "AATGTAGGCGGAAAGTGCAA"


def foreign_pool(count, length=120, seed=0, flanks=(LEFT, RIGHT)):
    rng = np.random.default_rng([count, seed])
    return [flanks[0] + random_bases(length, rng) + flanks[1] for _ in range(count)]


def write_fasta(path, oligos, names=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    names = names or [f"o{number}" for number in range(len(oligos))]
    path.write_text("".join(f">{name}\n{oligo}\n" for name, oligo in zip(names, oligos, strict=True)), "utf-8")
    return path


def sequences_in(path):
    return path.read_text().splitlines()[1::2]


def some_of(oligos, share, seed=0):
    rng = np.random.default_rng(seed)
    return [oligos[number] for number in sorted(rng.permutation(len(oligos))[: round(share * len(oligos))])]


def reads_of(path, oligos, channel, seed=1):
    """The files of a run of a tube that holds these oligos."""
    tube = write_fasta(path.with_name("tube.tmp"), oligos)
    outputs = dnarchive.simulate(tube, path, channel, seed=seed, force=True).outputs
    tube.unlink()
    return list(outputs)


def measured(oligos, reads):
    design = Design(batch_of(oligos))
    batches = reads if reads and not isinstance(reads[0], str) else [batch_of(reads)]
    return Measured(Tally(design, OligoIndex.of(design), batches, ONE_THREAD), ONE_THREAD)
