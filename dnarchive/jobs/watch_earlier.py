"""A watch may begin with reads of earlier runs. They can be of another pool, so alone they never stop the sequencer."""

from dnarchive.decode.decode_singles.single_reads import would_assign
from dnarchive.decode.locate_payloads.locate import locate
from dnarchive.decode.state.run_state import RunState
from dnarchive.progress import Progress
from dnarchive.reads.following.arrivals import Arrivals

LEAST_SHARE, LEAST_READS = 0.02, 4  # of the live run's sample. A washed flow cell carries over less of its last pool.


class EarlierReads:
    """Those of the state folder, and of the runs in the watched folder that had ended."""

    def __init__(self, run: RunState, arrivals: Arrivals, progress: Progress) -> None:
        self._run, self._arrivals, self._progress = run, arrivals, progress
        self._state_reads, self._state_archives = run.reads.total, _labels(run)
        self._has_ended_runs = arrivals.has_ended_runs
        self._judged, self._is_shown = (0, 0), False
        self._has_told_of_state = self._has_told_of_waiting = False

    def may_stop(self) -> bool:
        """For a run whose archives all verify: whether the live run has shown that it reads one of them."""
        if not (self._has_ended_runs or self._is_state_of_another_run):
            return True
        if (evidence := (self._arrivals.live_reads, len(self._run.archives))) != self._judged:
            self._judged, self._is_shown = evidence, self._live_run_shows_an_archive()
        return self._is_shown

    def tell(self) -> None:
        """After a look, what the operator may have overlooked."""
        arrivals, remedy = self._arrivals, "For another pool, start again with a new --state folder."
        if self._state_reads and arrivals.live_reads and not self._has_told_of_state:
            self._has_told_of_state = True
            if self._state_archives and self._is_state_of_another_run:
                self._progress.warn(
                    f"The state folder holds {self._state_reads:,} reads of another run, with archive "
                    f"{self._state_archives}. They are used too, and every archive must verify. {remedy}"
                )
        if self._run.complete and not (self._has_told_of_waiting or self.may_stop()):
            self._has_told_of_waiting = True
            self._progress.warn(
                f"Archive {_labels(self._run)} verifies from the reads of an earlier run. The live run has not shown "
                "that it reads the same pool, so let it go on. To get those files now, restore without --watch."
            )

    @property
    def _is_state_of_another_run(self) -> bool:
        return bool(self._state_reads) and not self._run.known_reads.has_met_earlier

    def _live_run_shows_an_archive(self) -> bool:
        sample = self._arrivals.live_sample
        least = max(LEAST_READS, round(LEAST_SHARE * len(sample)))
        archives = ((archive.model(), archive.oligos) for archive in self._run.archives.values())
        return len(sample) >= least and any(
            would_assign(locate(sample, model, oligos), model, oligos, least) for model, oligos in archives
        )


def _labels(run: RunState) -> str:
    return ", ".join(descriptor.label for descriptor in run.archives)
