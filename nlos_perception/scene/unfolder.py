"""Follows one radar's fold from scan to scan, whether it is stated or must be found from the data."""

import logging

import numpy as np

from nlos_perception.scene.consensus import free_fit, is_landscape, landmarks, static_points
from nlos_perception.scene.folding import FoldFit, find_period, fit_velocity
from nlos_perception.scene.planar_scan import PlanarScan

log = logging.getLogger(__name__)

_MIN_POINTS = 8
_EXPLAINED = 0.8  # If this share of the points is static as it stands, no fold is sought.
_MOST = 0.6  # The share of the points that a fold must make static.
_SEARCH_EVERY = 4  # scans, once the first few have shown no fold
_MAX_BEYOND = 3  # scans with a Doppler beyond the fold, after which that fold is given up


class Unfolder:
    def __init__(self, name: str) -> None:
        self.found_period = 0.0  # m/s, from the data
        self._first_period = 0.0
        self._name = name
        self._information = 0.0
        self._least_period = 0.0
        self._searches = 0
        self._beyond = 0
        self._velocity: complex | None = None

    def update(
        self, scan: PlanarScan, stated_period: float, odometry: complex | None
    ) -> tuple[float, complex]:
        """The period (0 if Doppler does not fold), and the radar's velocity to unfold it with."""
        if len(scan) >= _MIN_POINTS and not stated_period:
            self._learn(scan, odometry)
        period = stated_period or self.found_period
        if odometry is not None:
            self._velocity = odometry
        elif period and len(scan) >= 3:
            self._velocity = self._follow_velocity(scan, period)
        return period, self._velocity or 0j

    def _follow_velocity(self, scan: PlanarScan, period: float) -> complex:
        """Without odometry the last velocity is kept near, unless another fits clearly more points."""
        near = None if self._velocity is None else fit_velocity(scan, period, self._velocity)
        if near and near.share >= _EXPLAINED:
            return near.velocity
        anywhere = fit_velocity(scan, period, None)
        if near and anywhere.static.sum() < 1.3 * near.static.sum() + 3:
            return near.velocity
        return anywhere.velocity

    def _learn(self, scan: PlanarScan, odometry: complex | None) -> None:
        if self.found_period:
            beyond = (np.abs(scan.doppler) > 0.53 * self._first_period).any()
            self._beyond = self._beyond + 1 if beyond else max(self._beyond - 1, 0)
            if self._beyond < _MAX_BEYOND:
                self._improve(scan, odometry)
                # Errors of azimuth bias the fit low, and no Doppler can lie beyond the true fold.
                if not beyond:
                    self._least_period = max(self._least_period, 2 * np.abs(scan.doppler).max())
                self.found_period = max(self.found_period, self._least_period)
                return
            self.found_period = self._information = self._beyond = 0
        if fit := self._search(scan, odometry):
            self._adopt(fit)

    def _improve(self, scan: PlanarScan, odometry: complex | None) -> None:
        """One fold cannot be told from two of half the period until the speed changes."""
        near = self._velocity if odometry is None else odometry
        if fit_velocity(scan, self.found_period, near).share >= _MOST and self._is_precise:
            return
        fit = find_period(scan, odometry)
        if fit is None or not _convinces(scan, fit):
            return
        if abs(fit.period - self.found_period) > 0.1 * self.found_period:
            if fit.share > fit_velocity(scan, self.found_period, near).share + 0.2:
                self._adopt(fit)
        elif fit.period_information:
            self._information += fit.period_information
            gain = fit.period_information / self._information
            self.found_period += gain * (fit.period - self.found_period)

    @property
    def _is_precise(self) -> bool:
        return self._information > 0.01**-2

    def _search(self, scan: PlanarScan, odometry: complex | None) -> FoldFit | None:
        if odometry is not None and static_points(scan, odometry).mean() >= _EXPLAINED:
            return None
        self._searches += 1
        if self._searches > _SEARCH_EVERY and self._searches % _SEARCH_EVERY:
            return None
        free = free_fit(scan, odometry or 0j)
        if free.static.mean() >= _EXPLAINED:
            return None
        fit = find_period(scan, odometry)
        better = fit and landmarks(scan, fit.static) > 1.2 * landmarks(scan, free.static) + 2
        return fit if fit and better and _convinces(scan, fit) else None

    def _adopt(self, fit: FoldFit) -> None:
        self.found_period = self._first_period = fit.period
        self._least_period = 0.0
        self._information = fit.period_information
        self._velocity = fit.velocity
        log.warning(
            "the Doppler of %s folds at %.1f m/s, and is being unfolded; set max_speed for that "
            "radar, so that this holds from the start",
            self._name,
            fit.period / 2,
        )


def _convinces(scan: PlanarScan, fit: FoldFit) -> bool:
    return fit.share >= _MOST and is_landscape(scan, fit.folded)
