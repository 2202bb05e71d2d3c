"""The half-marker paper's experiments, and the search for better codes. docs/paper.md shows their use."""

from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.noise import Noise
from dnarchive.study.candidates import BEAMS, Banded, Candidate, Task, frame_error_rate
from dnarchive.study.decoding import bit_llrs, data_bits, posteriors, turbo
from dnarchive.study.design import search_family
from dnarchive.study.graphs import gallager_graph, peg_graph
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.rates import achievable_rate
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
    "bit_llrs",
    "data_bits",
    "frame_error_rate",
    "gallager_graph",
    "peg_graph",
    "posteriors",
    "search_family",
    "transmit",
    "turbo",
]
