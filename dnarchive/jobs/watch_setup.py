"""Before a watch begins: all that would otherwise go wrong only hours later."""

import os
from collections.abc import Sequence
from pathlib import Path

from dnarchive.decode.state.journal import FILE_NAME
from dnarchive.errors import DnarchiveError
from dnarchive.jobs.watch import Watch
from dnarchive.progress import Progress
from dnarchive.reads.following.arrivals import Arrivals
from dnarchive.reads.following.run_folder import RunFolder
from dnarchive.reads.opening.byte_stream import STDIN
from dnarchive.system.escaping import printable


def begin_watch(
    paths: Sequence[str | Path],
    output: str | Path | None,
    state: str | Path | None,
    force: bool,
    scheduler: str | None,
    progress: Progress,
) -> Watch | None:
    """None if the run has ended already, so that a plain restore will do."""
    if scheduler:
        raise DnarchiveError("--watch decodes on this machine, as the reads come. Leave out --scheduler.")
    _check_folders(paths)
    own = [*([] if output is None else [output]), *([state, Path(state, FILE_NAME)] if state else [])]
    folders = [RunFolder(path, left_alone=own) for path in paths]
    arrivals = Arrivals(folders, progress)
    arrivals.look()
    if arrivals.run_has_ended:
        return None
    if output is not None:
        _check_output(Path(output), force, progress)
    if summaries := [summary for folder in folders for summary in folder.listing.summaries]:
        progress.warn(
            f"{printable(summaries[0])} is of a run that has ended. Its reads are used too. "
            "If it read another pool, watch the live run's own folder."
        )
    return Watch(paths, arrivals, progress)


def _check_folders(paths: Sequence[str | Path]) -> None:
    remedy = "--watch needs the folder that the sequencer writes into"
    if not paths:
        raise DnarchiveError(f"{remedy}.")
    for path in map(str, paths):
        if path == STDIN or (os.path.exists(path) and not os.path.isdir(path)):
            name = "Standard input" if path == STDIN else printable(path)
            raise DnarchiveError(f"{name} is not a folder. {remedy}. For a file or a stream, use --stop-early.")


def _check_output(output: Path, force: bool, progress: Progress) -> None:
    """The names of the stored files are not known yet, so any file may turn out to be in the way."""
    nearest = next(folder for folder in (output.absolute(), *output.absolute().parents) if os.path.lexists(folder))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        fault = "is read-only" if nearest.is_dir() else "is not a folder"
        raise DnarchiveError(f"Cannot write into {output}: {nearest} {fault}. Choose another place.")
    if not force and output.is_dir() and any(output.iterdir()):
        progress.warn(
            f"{output} is not empty. A file there that has a stored file's name but other content is kept, and blocks "
            "that file. If there may be one, start again with another folder."
        )
