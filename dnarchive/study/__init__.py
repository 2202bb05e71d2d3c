"""The half-marker paper's experiments, and the search for better codes. docs/paper.md shows their use."""

from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.noise import Noise
from dnarchive.study.channel import transmit
from dnarchive.study.decoding import bit_llrs, data_bits, posteriors, turbo
from dnarchive.study.graphs import gallager_graph, peg_graph
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.rates import achievable_rate

__all__ = [
    "InnerCode",
    "MarkerCode",
    "Noise",
    "achievable_rate",
    "bit_llrs",
    "data_bits",
    "gallager_graph",
    "peg_graph",
    "posteriors",
    "transmit",
    "turbo",
]
