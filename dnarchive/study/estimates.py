"""Measured values with their 95% confidence intervals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dnarchive.system.notebook import Tabular

Z = 1.96  # standard errors in a 95% interval


@dataclass(frozen=True)
class Estimate(Tabular):
    value: float
    low: float
    high: float

    def shown(self, digits: str = ".3g") -> str:
        return f"{self.value:{digits}} ({self.low:{digits}} to {self.high:{digits}})"


Curves = dict[str, dict[float, Estimate]]  # by the curve's name, then by its x


def share(hits: float, trials: float) -> Estimate:
    """Wilson's interval, which holds also for few hits or none."""
    value, pull = hits / trials, Z * Z / trials
    reach = math.sqrt(pull * value * (1 - value) + pull * pull / 4)
    low, high = ((value + pull / 2 + side * reach) / (1 + pull) for side in (-1, 1))
    return Estimate(value, min(low, value) if hits else 0.0, min(max(high, value), 1.0))


def clustered_share(per_frame: np.ndarray) -> Estimate:
    """The mean of each frame's share of errors. Errors come in bursts, so only frames count as independent.

    Wilson's interval for the number of independent trials that would scatter as much.
    """
    mean, variance = float(per_frame.mean()), float(per_frame.var())
    trials = len(per_frame) * (mean * (1 - mean) / variance if variance else 1)
    return share(mean * trials, trials)


def jackknife(value: float, without_each: np.ndarray) -> Estimate:
    """`without_each` holds the value as it comes out with each independent part of the sample left out."""
    reach = Z * math.sqrt((len(without_each) - 1) * without_each.var())
    return Estimate(value, value - reach, value + reach)


def batches(total: int, most: int) -> Iterator[int]:
    """The sizes of batches that make up `total`."""
    return (min(most, total - done) for done in range(0, total, most))
