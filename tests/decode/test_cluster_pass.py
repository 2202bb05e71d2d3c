from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from helpers import MILD, Archived

from dnarchive.decode.cluster_pass import Briefing, decode_source
from dnarchive.decode.stages.find_archives.tags import FAINT_TAG
from dnarchive.decode.state.pending import HeldReads
from dnarchive.decode.state.run_state import RunState
from dnarchive.format.descriptor import TAGS
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.parsing import formats
from dnarchive.runners.protocol import Held
from dnarchive.system.spill import InMemory


@pytest.mark.parametrize("eager", [False, True])
def test_the_client_gets_only_tagged_reads_under_their_own_ids(eager, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 100_000)
    [source] = find_sources(Archived(tmp_path).simulate(MILD.changed(depth=8)))
    pending, reply = decode_source(source, None, Briefing((), (), np.full(len(TAGS), FAINT_TAG), eager))
    run, searches = RunState(()), []
    with closing(run.reads):
        for reads, (result, bases) in zip(pending, reply.results, strict=True):
            assert not len(result.pending)
            searches.append(run.add_batch(replace(result, held=HeldReads(Held(InMemory(reads)), bases))))
        kept = {one: batch.reads[n] for batch in run.reads.pending_batches() for n, one in enumerate(batch.ids)}
    searches = [search for search in searches if len(search.hits.read)]
    assert len(pending) > 3 and len(searches) == (len(pending) if eager else 1)
    for search in searches:
        for hit, place in enumerate(search.hits.read):
            assert np.array_equal(kept[search.tagged_read(hit).read_id], search.reads[place])
