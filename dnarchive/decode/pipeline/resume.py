"""Begin a run, from what a state folder holds if there is one."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dnarchive.decode.pipeline.first_pass import search_for_archives
from dnarchive.decode.state.journal import Journal, open_journal
from dnarchive.decode.state.pending import BatchResult
from dnarchive.decode.state.run_state import RunState
from dnarchive.progress import Progress
from dnarchive.runners.protocol import Runner


@contextmanager
def open_run(
    primers: Sequence[str], only: Sequence[str], state: str | Path | None, runner: Runner, progress: Progress
) -> Iterator[RunState]:
    run = RunState(primers, only, distribute=runner.distribute)
    with ExitStack() as stack:
        stack.callback(run.reads.close)
        if state:
            _replay(stack.enter_context(open_journal(Path(state))), run, progress)
        yield run


def _replay(journal: Journal, run: RunState, progress: Progress) -> None:
    whole_batches, prints = {}, []
    for record in journal.earlier_records(progress):
        if isinstance(record, BatchResult):
            search_for_archives(run.add_batch(record), run)
            if record.prints is None:
                whole_batches[record.digest] = record.reads
            else:
                prints.append(record.prints)
        else:
            run.add_from_journal(record)
    run.keep_journal(journal, whole_batches, prints)
