"""The steps that take fragments to oligos, at rising cost."""

from itertools import pairwise
from typing import NamedTuple

from dnarchive.codes.tree_search import Beam
from dnarchive.decode.pipeline.schedule import Cost
from dnarchive.decode.stages.decode_contigs.contig_decoder import ContigMethod, Evidence
from dnarchive.decode.stages.join_fragments.assembly import Round


class ContigStep(NamedTuple):
    """Up to three things, in this order: join the contigs, decode them, and decode chains of them."""

    cost: Cost
    joining: Round | None = None
    attempts: tuple[ContigMethod, ...] = ()
    loosening: bool = False  # join only what at least two molecules span, and leave the rest to the next step
    chaining: float = 0.0  # the effort, in bits: each one more doubles the links that are tried
    on_chains: tuple[ContigMethod, ...] = ()
    last_resort: bool = False  # too costly to pay for the margin alone, whatever it yields


_AS_IT_STANDS = ContigMethod(8)
_NARROW = ContigMethod(2, Beam(16, 9.0), Evidence.MOLECULES)
_USUAL = ContigMethod(4, Beam(64, 11.0), Evidence.MOLECULES)
_WIDE = ContigMethod(8, Beam(512, 16.0), Evidence.MOLECULES)
CONTIG_STEPS = (
    ContigStep(Cost.CHEAP, Round(0.12, 2, 16), (_AS_IT_STANDS,)),
    ContigStep(Cost.CHEAP, Round(0.12, 3, 14), (_AS_IT_STANDS, _NARROW)),
    ContigStep(Cost.MODERATE, Round(0.5, 4, 11), (_AS_IT_STANDS, _NARROW)),
    ContigStep(Cost.MODERATE, Round(0.5, 4, 12), (_AS_IT_STANDS, _NARROW), loosening=True),
    ContigStep(Cost.MODERATE, Round(0.5, 4, 12), (_AS_IT_STANDS, _NARROW)),
    ContigStep(Cost.MODERATE, Round(0.5, 4, 12), (_AS_IT_STANDS, _NARROW), loosening=True),
    ContigStep(Cost.MODERATE, Round(0.5, 4, 12)),
    ContigStep(Cost.MODERATE, Round(2.0, 8, 9), (_AS_IT_STANDS, _USUAL._replace(places=8))),
    ContigStep(Cost.MODERATE, attempts=(_USUAL._replace(evidence=Evidence.READS),)),
    ContigStep(Cost.MODERATE, attempts=(ContigMethod(32, Beam(32, 10.0)), ContigMethod(4, Beam(192, 13.0)))),
    ContigStep(Cost.MODERATE, chaining=14, on_chains=(_AS_IT_STANDS,)),
    ContigStep(Cost.COSTLY, chaining=20, on_chains=(_AS_IT_STANDS, _USUAL)),
    ContigStep(Cost.COSTLY, attempts=(_WIDE, _WIDE._replace(places=4, evidence=Evidence.READS))),
    ContigStep(Cost.COSTLY, chaining=24, on_chains=(_AS_IT_STANDS, _WIDE._replace(places=2)), last_resort=True),
    ContigStep(Cost.COSTLY, attempts=(ContigMethod(4, Beam(4096, 20.0), Evidence.MOLECULES),), last_resort=True),
)
# In shards, the steps of a run follow one shuffle. A step that chains is alone in its run.
STEP_RUNS = tuple(CONTIG_STEPS[start:stop] for start, stop in pairwise((0, 2, 5, 10, 11, 12, 13, 14, 15)))
