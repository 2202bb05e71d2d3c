"""The half-marker paper's experiments, the search for better codes, and the tree search on a researcher's own reads.

docs/paper.md and docs/research.md show their use.
"""

from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.noise import Noise
from dnarchive.study.candidates import BEAMS, Banded, Candidate, Task, frame_error_rate
from dnarchive.study.decoding import bit_llrs, data_bits, posteriors, turbo
from dnarchive.study.design import search_family
from dnarchive.study.graphs import gallager_graph, peg_graph
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.rates import achievable_rate
from dnarchive.study.reconstruction import banded_code, learn_errors, reconstruct
from dnarchive.study.transmission import transmit

__all__ = [
    "BEAMS",
    "Banded",
    "Candidate",
    "InnerCode",
    "MarkerCode",
    "Noise",
    "Task",
    "achievable_rate",
    "banded_code",
    "bit_llrs",
    "data_bits",
    "frame_error_rate",
    "gallager_graph",
    "learn_errors",
    "peg_graph",
    "posteriors",
    "reconstruct",
    "search_family",
    "transmit",
    "turbo",
]
