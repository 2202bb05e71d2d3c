"""Where a watched run stands, in a line for the person at the sequencer."""

from dnarchive.progress import WatchStatus

NO_NEW_READS = "No new reads are coming, and all have been tried. If the run is over, restore it without --watch."


def status_line(status: WatchStatus) -> str:
    if not status.reads and status.state != "ended":
        return "Waiting for the first reads. MinKNOW must have basecalling on, with FASTQ or BAM output."
    return f"{status.reads:,} reads; {_in_hand(status)}. {_outlook(status)}".rstrip()


def _in_hand(status: WatchStatus) -> str:
    if not status.archives:
        return "no archive found yet"
    several = f" by {status.archives} archives" if status.archives > 1 else ""
    share = 100 * status.oligos_found // status.oligos_needed
    is_exact = status.state in ("verified", "quiet") or share == 100  # or the newest reads are not decoded yet
    least = "" if is_exact else "at least "
    counts = f"{status.oligos_found:,} of {status.oligos_needed:,}"
    return f"{least}{share}% of the oligos needed{several} are in hand ({counts})"


def _outlook(status: WatchStatus) -> str:
    if status.state == "verified":
        return "Everything is verified. YOU CAN STOP THE SEQUENCER."
    if status.state == "ended":
        return "The run has ended. Making the last attempt."
    if status.state == "stuck":
        return "More reads of this sample seem unlikely to help."
    time = "" if status.seconds_left is None else f", in about {_duration(status.seconds_left)}"
    needed = f"About {status.more_reads:,} more reads are needed{time}." if status.more_reads else ""
    return f"{needed} {NO_NEW_READS}".lstrip() if status.state == "quiet" else needed


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
