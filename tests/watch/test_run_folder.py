import pytest
from read_files import save

from dnarchive.progress import SILENT
from dnarchive.watch.arrivals import Arrivals
from dnarchive.watch.run_folders import RunFolder

SUMMARY = "final_summary_PAA1_fd97ea7b_0f1d7e9e.txt"
OWN, OTHER = "fastq_pass/PAA1_pass_fd97ea7b_0f1d7e9e_0.fastq.gz", "fastq_pass/PAA1_pass_dca6f6d1_d11637af_0.fastq.gz"
FINISHED = [f"s/one/{SUMMARY}", f"s/one/{OWN}"]


@pytest.mark.parametrize(
    ("names", "watched", "has_ended"),
    [
        ([], ".", False),
        ([OWN, f"{SUMMARY}.tmp", "sequencing_summary_PAA1_fd97ea7b_0f1d7e9e.txt"], ".", False),
        ([OWN, SUMMARY], ".", True),
        ([OTHER, SUMMARY], ".", True),  # as in the specification's own example
        ([OWN, OTHER, SUMMARY], ".", False),  # pooled runs
        ([OWN, "sample_sheet_PAA1_20250603_1201_dca6f6d1.csv", SUMMARY], ".", False),
        ([OWN, OTHER, SUMMARY, "final_summary_PAA1_dca6f6d1_d11637af.txt"], ".", True),
        ([OWN, SUMMARY], "fastq_pass", True),
        (["bam_pass/barcode01/a.bam", SUMMARY], "bam_pass/barcode01", True),
        (["other/a.fastq", SUMMARY], "other", False),
        ([*FINISHED, "all.fastq", "notes/a.txt"], ".", True),
        ([*FINISHED, f"s/two/{OTHER}"], ".", False),
        ([*FINISHED, "s/two/reads.fastq"], ".", False),
        ([*FINISHED, "s/two/pod5/a.pod5"], ".", False),
        ([*FINISHED, "s/20250603_1201_3E_PAA12345_e05460c6/log.txt"], ".", False),
        ([*FINISHED, f"s/two/{OTHER}", "s/two/final_summary_x.txt"], ".", True),
    ],
)
def test_whether_the_run_has_ended(tmp_path, names, watched, has_ended):
    save(tmp_path, **dict.fromkeys(names, b""))
    arrivals = Arrivals([RunFolder(tmp_path / watched)], SILENT)
    arrivals.look()
    assert arrivals.run_has_ended == has_ended
