"""A radar's own velocity, from the Doppler of the things that stand still around it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.plane import as_pairs, inverse, mahalanobis

_GATE = 3.0  # standard deviations
_AGREED = 0.6  # If this share of the points fits the prior, no search can find more.
_PAIRS = np.random.default_rng(0).random((2, 32))  # The same draws every time, so runs repeat.


@dataclass(frozen=True, eq=False)
class Stillness:
    velocity: complex  # m/s, of the radar over ground
    weights: Real  # (point,) in the fit: 1 / variance, and less for a doubtful point
    misses: Real  # (point,) m/s: Doppler over ground
    spreads: Real  # (point,) its standard deviation

    @property
    def still(self) -> Mask:
        return np.asarray(np.abs(self.misses) < _GATE * self.spreads)


def doppler_misses(
    looks: Complex, doppler: Real, errors: Real, velocity: complex | Complex
) -> tuple[Real, Real]:
    """Each point's Doppler over ground if the radar has this velocity, and its standard deviation.

    ``looks`` are the level parts of unit vectors to the points; ``errors`` (point, 2) the standard
    deviations of azimuth and Doppler. A still point has the Doppler -(look . velocity).
    """
    turned = np.conj(looks) * velocity
    return doppler + turned.real, np.hypot(errors[:, 1], errors[:, 0] * turned.imag)


def fit_stillness(
    looks: Complex, doppler: Real, errors: Real, prior: complex, prior_covariance: Real
) -> Stillness:
    """The velocity near the prior that most points agree on: RANSAC, then reweighted least squares.

    No number of points makes it jump far from a sure prior: those are traffic that moves together.
    """
    compare = partial(doppler_misses, looks, doppler, errors)
    velocity = prior
    misses, spreads = compare(prior)
    if len(looks) > 2 and (np.abs(misses) < 2 * spreads).sum() < _AGREED * len(looks):
        one, other = (_PAIRS * len(looks)).astype(int)
        skew = (np.conj(looks[one]) * looks[other]).imag
        exact = 1j * (doppler[one] * looks[other] - doppler[other] * looks[one])
        tried = np.r_[prior, exact[np.abs(skew) > 0.05] / skew[np.abs(skew) > 0.05]]
        misses, spreads = compare(tried[:, None])
        support = np.maximum(1 - (misses / (_GATE * spreads)) ** 2, 0) * errors[:, 1] / spreads
        surprise = mahalanobis(tried - prior, prior_covariance) / 2
        velocity = tried[(support.sum(axis=1) - surprise / 2).argmax()]
        misses, spreads = compare(velocity)

    rows, prior_information = -as_pairs(looks), inverse(prior_covariance)
    # With too few points to vote, the prior's own doubt decides which of them may be still.
    doubt = np.trace(prior_covariance) * (len(looks) <= 2)
    for _ in range(3):
        fit = np.maximum(1 - misses**2 / ((1.5 * _GATE) ** 2 * (spreads**2 + doubt)), 0)
        weights = (fit / spreads) ** 2  # Tukey's biweight.
        weighted = rows.T * weights
        information, pull = weighted @ rows, weighted @ doppler
        velocity = complex(
            *inverse(information + prior_information) @ (pull + prior_information @ as_pairs(prior))
        )
        misses, spreads = compare(velocity)
    return Stillness(velocity, weights, misses, spreads)
