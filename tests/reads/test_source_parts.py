from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from read_files import oligos, save, single_records, spelt

from dnarchive.errors import DnarchiveError
from dnarchive.reads import source_parts
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.parsing import formats
from dnarchive.reads.source_parts import Reading, close_readers, read_part

READS = oligos(2000)


@pytest.fixture
def reading(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "CHUNK_BYTES", 3000)
    folder = save(tmp_path, reads=single_records(READS))
    yield Reading(str(tmp_path), tuple(find_sources([folder])), False, 40_000)
    close_readers(str(tmp_path))


@pytest.fixture
def openings(monkeypatch):
    calls, read_run = [], source_parts.read_run
    monkeypatch.setattr(source_parts, "read_run", lambda *arguments: calls.append(1) or read_run(*arguments))
    return calls


def reads_of(*parts):
    return [spelt(batch[read]) for part in parts for batch in part.batches for read in range(len(batch))]


def test_parts_in_order_open_the_source_once(reading, openings):
    parts = [read_part(reading, number) for number in range(12)]
    assert reads_of(*parts) == READS and len(openings) == 1
    assert not parts[3].notes.is_last and parts[-1].notes.is_last and not parts[-1].batches
    assert sum(part.notes.bytes_read for part in parts) == reading.sources[0].size


def test_a_part_is_the_same_whenever_it_is_asked_for(reading):
    in_order = [reads_of(read_part(reading, number)) for number in range(4)]
    assert all(in_order) and [reads_of(read_part(reading, n)) for n in (2, 0, 3)] == [in_order[n] for n in (2, 0, 3)]


def test_threads_take_turns(reading):
    with ThreadPoolExecutor(4) as pool:
        assert reads_of(*pool.map(partial(read_part, reading), range(12))) == READS


def test_a_failure_is_not_taken_for_the_end(reading, tmp_path):
    (tmp_path / "reads").unlink()
    for number in range(2):
        with pytest.raises(DnarchiveError, match="No such file"):
            read_part(reading, number)
