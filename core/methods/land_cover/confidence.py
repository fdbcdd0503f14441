"""The chance that a class is right, from the votes for it and the share of the season seen.

`votes` are (class, case), and `seen` is (case,). With s1 and s2 a case's two largest shares of the
votes, the chance p is a logistic regression:

    lead = log((s1 + 0.01) / (s2 + 0.01))
    log(p / (1 - p)) = a + b lead + c log(seen) + d lead seen

It is fitted to cases that the voters did not learn from (Platt, 1999), by the least weighted
cross-entropy plus a ridge penalty, 0.5 |(a, b, c, d) - their defaults|^2 / 2.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from ...libraries import require

_ONE_VOTE = 0.01
# A clearer lead and more dates always count for something, however few the cases to show it.
_BOUNDS = (None, None), (0.1, None), (0.1, None), (0, None)  # of a, b, c and d
_RIDGE = 0.5


@dataclass(frozen=True)
class Confidence:
    """The coefficients a to d. The defaults give the odds of the votes, lowered for gaps."""

    offset: float = 0.0
    per_lead: float = 1.0
    per_seen: float = 0.5
    per_both: float = 0.0

    @classmethod
    def fit(
        cls, votes: np.ndarray, seen: np.ndarray, is_right: np.ndarray, weights: np.ndarray
    ) -> Confidence:
        """The best coefficients for these cases, whose weights add up to the independent ones."""
        terms = np.array(_terms(votes, seen))  # (coefficient, case)
        case_count = weights.sum()
        # So that ten right out of ten do not make a certainty.
        targets = is_right * (case_count + 1) / (case_count + 2)
        defaults = np.array(astuple(cls()))

        def loss_and_gradient(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            log_odds = coefficients @ terms
            from_defaults = coefficients - defaults
            cross_entropy = weights @ (np.logaddexp(0, log_odds) - targets * log_odds)
            penalty = _RIDGE * (from_defaults @ from_defaults) / 2
            residuals = _logistic(log_odds) - targets
            gradient = terms @ (weights * residuals) + _RIDGE * from_defaults
            return cross_entropy + penalty, gradient

        minimize = require("scipy.optimize").minimize
        optimum = minimize(loss_and_gradient, defaults, jac=True, bounds=_BOUNDS)
        return cls(*optimum.x.tolist())

    def of(self, votes: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The chance that each case's leading class is right. `seen` must be above 0."""
        log_odds = np.zeros(len(seen))
        for coefficient, term in zip(astuple(self), _terms(votes, seen)):
            log_odds += coefficient * term
        return _logistic(log_odds)


def _terms(votes: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
    """What a, b, c and d multiply."""
    lead = _lead(votes)
    return [np.ones(len(seen)), lead, np.log(seen), lead * seen]


def _lead(votes: np.ndarray) -> np.ndarray:
    largest = np.zeros(votes.shape[1])
    second = np.zeros(votes.shape[1])
    for shares in votes / votes.sum(axis=0):
        second = np.maximum(second, np.minimum(largest, shares))
        largest = np.maximum(largest, shares)
    return np.log((largest + _ONE_VOTE) / (second + _ONE_VOTE))


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    """1 / (1 + exp(-log_odds)), in a form that cannot overflow."""
    return (1 + np.tanh(log_odds / 2)) / 2
