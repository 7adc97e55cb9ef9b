"""Amplitude patterns that give a narrow two-way beam."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from tqdm import tqdm

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import parameter
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.rhs.antenna import Antenna
from nlos_perception.rhs.codebook import MAIN_LOBE, MAX_BEAMS, Codebook

SPEC_VERSION = 1
_PENALTY = 0.3  # For each squared neper by which a sidelobe is too high, against a neper of gain.
_SAMPLES_PER_BEAMWIDTH = 8
_ELEMENTS_PER_PHASE_SHIFTER = 6  # The paper's ratio of costs.

# From two-way powers (direction,), the beam's own first, to a cost and its slope along each power.
Objective = Callable[[Real], tuple[float, Real]]


@dataclass(frozen=True, kw_only=True)
class CodebookSpec(StoredParameters):
    antenna: Antenna = parameter(Antenna(), help="The two lines")
    sector_deg: float = parameter(45.0, help="Scanned to each side", unit="deg", low=1, high=70)
    step_deg: float = parameter(1.0, help="Between beams", unit="deg", low=0.1, high=20)
    method: str = parameter(
        "ratio",
        help="Most gain under a sidelobe ratio; the paper's difference of powers; or no search",
        choices=("ratio", "paper", "holographic"),
    )
    sidelobe_db: float = parameter(
        -42.0, help="The two-way ratio aimed at", unit="dB", low=-80, high=-10
    )
    iterations: int = parameter(70, help="Of the search for one beam", low=1, high=5000)
    levels: int = parameter(
        0, help="Amplitudes that an element can take; 0 for any", low=0, high=1024
    )

    def check(self) -> None:
        if self.levels == 1:
            raise InputError("levels must be 0 or at least 2")
        if len(self.angles) > MAX_BEAMS:
            raise InputError(f"{len(self.angles)} beams are more than the limit of {MAX_BEAMS}")

    @property
    def angles(self) -> Real:
        count = int(self.sector_deg / self.step_deg + 1e-9)
        return np.asarray(np.radians(self.step_deg * np.arange(-count, count + 1)))


def design_codebook(spec: CodebookSpec | None = None) -> Codebook:
    spec = spec or CodebookSpec()
    beams = tqdm(spec.angles, "designing", unit="beam", disable=None, leave=False)
    weights = np.stack([design_beam(spec, angle) for angle in beams], axis=1)
    return Codebook(spec.antenna, spec.angles, weights.astype(np.float32))


def design_beam(spec: CodebookSpec, angle: float) -> Real:
    """The amplitudes (line, element) of one beam."""
    antenna = spec.antenna
    sines = np.linspace(-1, 1, round(2 * _SAMPLES_PER_BEAMWIDTH / antenna.beamwidth) + 1)[1:-1]
    edges = np.sin(angle) + MAIN_LOBE * antenna.beamwidth * np.array([-1, 1])
    aside = np.r_[sines[(sines < edges[0]) | (sines > edges[1])], edges[np.abs(edges) < 1]]
    steering = antenna.steering(np.r_[np.sin(angle), aside]).astype(complex)

    objective = _ratio(spec.sidelobe_db) if spec.method == "ratio" else _difference
    if spec.method == "holographic":
        weights = (1 + np.cos(np.angle(steering[..., 0]))) / 2
    elif spec.method == "ratio":
        weights = _descend(objective, steering, _rectified(steering), [0, 1], spec.iterations)
    else:
        weights = _rectified(steering)
        for line in (0, 1) * 3:  # The paper's P2 and P3 in turn.
            weights = _descend(objective, steering, weights, [line], spec.iterations // 4 + 1)
    weights = weights / weights.max(axis=1, keepdims=True)
    return _quantise(objective, steering, weights, spec.levels - 1) if spec.levels else weights


def phased_array(spec: CodebookSpec) -> Codebook:
    """For comparison: the same scan by as many phase shifters as the same money buys."""
    count = max(spec.antenna.elements // _ELEMENTS_PER_PHASE_SHIFTER, 4)
    antenna = Antenna(elements=count, spacing=0.5, frequency=spec.antenna.frequency, guide_index=0)
    phases = np.angle(antenna.steering(np.sin(spec.angles))).transpose(0, 2, 1)
    return Codebook(antenna, spec.angles, np.exp(-1j * phases))


def random_patterns(spec: CodebookSpec, rng: np.random.Generator) -> Codebook:
    """For comparison: the same surface with no design at all."""
    return Codebook(
        spec.antenna, spec.angles, rng.random((2, len(spec.angles), spec.antenna.elements))
    )


def _rectified(steering: Complex) -> Real:
    """The hologram's positive half-waves, at the phase that gives each line most gain."""
    offsets = np.exp(2j * np.pi * np.arange(16) / 16)[:, None, None]
    tried = np.maximum((steering[..., 0] * offsets).real, 0)
    gains = power((tried * steering[..., 0]).sum(axis=-1)) / ((tried**2).sum(axis=-1) + 1e-12)
    return np.asarray(tried[gains.argmax(axis=0), [0, 1]])


def _ratio(sidelobe_db: float) -> Objective:
    def objective(powers: Real) -> tuple[float, Real]:
        excess = np.maximum(np.log(powers / powers[0]) - sidelobe_db * np.log(10) / 10, 0)
        excess[0] = 0
        slopes = 2 * _PENALTY * excess
        slopes[0] = -1 - slopes.sum()
        return _PENALTY * excess @ excess - np.log(powers[0]), slopes / powers

    return objective


def _difference(powers: Real) -> tuple[float, Real]:
    """The paper's P1: the highest sidelobe's power, smoothly, less the beam's."""
    return logsumexp(powers[1:]) - powers[0], np.r_[-1, softmax(powers[1:])]


def _cost(objective: Objective, steering: Complex, weights: Real) -> tuple[float, Real]:
    """The objective, and its gradient (line, element)."""
    fields = (weights[:, None].astype(complex) @ steering)[:, 0]
    own, norms = power(fields) + 1e-20, (weights**2).sum(axis=1, keepdims=True) + 1e-20
    powers = own[0] * own[1] / norms.prod()
    cost, slopes = objective(powers)
    along_log = slopes * powers
    turning = (steering @ (along_log * fields.conj() / own)[..., None])[..., 0].real
    return cost, 2 * (turning - along_log.sum() * weights / norms)


def _descend(
    objective: Objective, steering: Complex, weights: Real, lines: list[int], iterations: int
) -> Real:
    """Bounded L-BFGS on the amplitudes of the given lines."""
    weights = weights.copy()

    def cost(free: Real) -> tuple[float, Real]:
        weights[lines] = free.reshape(len(lines), -1)
        value, gradient = _cost(objective, steering, weights)
        return value, gradient[lines].ravel()

    start = weights[lines].ravel()
    options = {"maxiter": iterations}
    cost(minimize(cost, start, jac=True, bounds=[(0, 1)] * len(start), options=options).x)
    return weights


def _quantise(objective: Objective, steering: Complex, weights: Real, steps: int) -> Real:
    """Round, then move single elements a level at a time while that helps."""
    levels = np.rint(weights * steps)
    best, before = _cost(objective, steering, levels)[0], np.inf
    while best < before:
        before = best
        for line, element, change in np.ndindex(*levels.shape, 2):
            tried = levels.copy()
            tried[line, element] = np.clip(tried[line, element] + 2 * change - 1, 0, steps)
            if tried[line].any() and (cost := _cost(objective, steering, tried)[0]) < best - 1e-9:
                levels, best = tried, cost
    return np.asarray(levels / steps)
