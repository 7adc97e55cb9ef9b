"""Codebook design: the elements' amplitudes that give narrow two-way beams with low sidelobes."""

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
_SIDELOBE_PENALTY = 0.3
_SAMPLES_PER_BEAMWIDTH = 8
_HOLOGRAM_PHASES = 16  # The phases of the reference wave that are tried for a starting point.
_ALTERNATIONS = 3  # How often the paper's method optimises each line.
_ELEMENTS_PER_PHASE_SHIFTER = 6  # The paper's ratio of costs.
_TRANSMIT = 0
_RECEIVE = 1

# Takes two-way powers (direction,), with the beam's own direction first and then the sidelobes'.
# Gives a cost, and its gradient with respect to those powers.
Objective = Callable[[Real], tuple[float, Real]]


@dataclass(frozen=True, kw_only=True)
class CodebookSpec(StoredParameters):
    """What `nlos codebook` should design."""

    antenna: Antenna = parameter(
        Antenna(), help="The transmitting and the receiving line of elements."
    )
    sector_deg: float = parameter(
        45.0,
        help="How far the beams reach to each side of straight ahead.",
        unit="deg",
        low=1,
        high=70,
    )
    step_deg: float = parameter(
        1.0, help="The angle between neighbouring beams.", unit="deg", low=0.1, high=20
    )
    method: str = parameter(
        "ratio",
        help="How a beam is designed: `ratio` maximises the gain under a limit on the sidelobes, "
        "`paper` maximises the beam's power less the highest sidelobe's, and `holographic` uses the "
        "plain hologram without optimisation.",
        choices=("ratio", "paper", "holographic"),
    )
    sidelobe_db: float = parameter(
        -42.0,
        help="The two-way sidelobe level that the `ratio` method aims for, relative to the beam.",
        unit="dB",
        low=-80,
        high=-10,
    )
    iterations: int = parameter(
        70, help="The number of iterations allowed to the optimiser for one beam.", low=1, high=5000
    )
    levels: int = parameter(
        0,
        help="The number of amplitude levels that an element can take. If 0, any amplitude is allowed.",
        low=0,
        high=1024,
    )

    def check(self) -> None:
        if self.levels == 1:
            raise InputError("levels must be 0 or at least 2")
        if len(self.angles) > MAX_BEAMS:
            raise InputError(f"{len(self.angles)} beams are more than the limit of {MAX_BEAMS}")

    @property
    def angles(self) -> Real:
        """The beams' azimuths (beam,) in rad."""
        count = int(self.sector_deg / self.step_deg + 1e-9)
        return np.asarray(np.radians(self.step_deg * np.arange(-count, count + 1)))


def design_codebook(spec: CodebookSpec | None = None) -> Codebook:
    spec = spec or CodebookSpec()
    beams = tqdm(spec.angles, "designing", unit="beam", disable=None, leave=False)
    weights = np.stack([design_beam(spec, angle) for angle in beams], axis=1)
    return Codebook(spec.antenna, spec.angles, weights.astype(np.float32))


def design_beam(spec: CodebookSpec, angle: float) -> Real:
    """The amplitudes (line, element), from 0 to 1, of the beam at this azimuth (rad)."""
    sines = np.r_[np.sin(angle), _sidelobe_sines(spec.antenna, angle)]
    steering = spec.antenna.steering(sines).astype(complex)  # (line, element, direction)
    beam_steering = steering[..., 0]

    objective = _ratio_objective(spec.sidelobe_db) if spec.method == "ratio" else _paper_objective
    if spec.method == "holographic":
        weights = (1 + np.cos(np.angle(beam_steering))) / 2
    elif spec.method == "ratio":
        weights = _rectified_hologram(beam_steering)
        weights = _optimise(objective, steering, weights, [_TRANSMIT, _RECEIVE], spec.iterations)
    else:
        weights = _rectified_hologram(beam_steering)
        iterations = spec.iterations // 4 + 1
        for _ in range(_ALTERNATIONS):  # The paper's problems P2 and P3, in turn.
            weights = _optimise(objective, steering, weights, [_TRANSMIT], iterations)
            weights = _optimise(objective, steering, weights, [_RECEIVE], iterations)

    weights = weights / weights.max(axis=1, keepdims=True)
    if spec.levels:
        return _quantise(objective, steering, weights, spec.levels - 1)
    return np.asarray(weights)


def phased_array(spec: CodebookSpec) -> Codebook:
    """A baseline: the same beams from a phased array of equal cost."""
    count = max(spec.antenna.elements // _ELEMENTS_PER_PHASE_SHIFTER, 4)
    antenna = Antenna(elements=count, spacing=0.5, frequency=spec.antenna.frequency, guide_index=0)
    phases = np.angle(antenna.steering(np.sin(spec.angles))).transpose(0, 2, 1)
    return Codebook(antenna, spec.angles, np.exp(-1j * phases))


def random_patterns(spec: CodebookSpec, rng: np.random.Generator) -> Codebook:
    """A baseline: the same surface with random amplitudes."""
    return Codebook(
        spec.antenna, spec.angles, rng.random((2, len(spec.angles), spec.antenna.elements))
    )


def _sidelobe_sines(antenna: Antenna, angle: float) -> Real:
    """Sines of azimuth that sample the pattern outside the main lobe, and at its two edges."""
    count = round(2 * _SAMPLES_PER_BEAMWIDTH / antenna.beamwidth) + 1
    sines = np.linspace(-1, 1, count)[1:-1]
    edges = np.sin(angle) + MAIN_LOBE * antenna.beamwidth * np.array([-1, 1])
    outside = (sines < edges[0]) | (sines > edges[1])
    return np.asarray(np.r_[sines[outside], edges[np.abs(edges) < 1]])


def _rectified_hologram(beam_steering: Complex) -> Real:
    """The amplitudes max(Re(a exp(j phase)), 0), at the phase that gives each line the most gain."""
    rotations = np.exp(2j * np.pi * np.arange(_HOLOGRAM_PHASES) / _HOLOGRAM_PHASES)
    holograms = np.maximum((beam_steering * rotations[:, None, None]).real, 0)
    fields = (holograms * beam_steering).sum(axis=-1)  # (phase, line)
    gains = power(fields) / ((holograms**2).sum(axis=-1) + 1e-12)
    return np.asarray(holograms[gains.argmax(axis=0), [_TRANSMIT, _RECEIVE]])


def _ratio_objective(sidelobe_db: float) -> Objective:
    """The cost -ln p_0 + 0.3 sum_l max(ln(p_l / p_0) - ln(limit), 0)^2.

    p_0 is the power in the beam's direction, and p_l that in a sidelobe's.
    """
    log_limit = sidelobe_db * np.log(10) / 10

    def objective(powers: Real) -> tuple[float, Real]:
        excess = np.maximum(np.log(powers / powers[0]) - log_limit, 0)
        excess[0] = 0
        cost = _SIDELOBE_PENALTY * excess @ excess - np.log(powers[0])
        by_log_power = 2 * _SIDELOBE_PENALTY * excess
        by_log_power[0] = -1 - by_log_power.sum()
        return cost, by_log_power / powers

    return objective


def _paper_objective(powers: Real) -> tuple[float, Real]:
    """The cost max_l p_l - p_0 (Zhang et al., 2024, problem P1), with a smooth maximum."""
    sidelobes = powers[1:]
    return logsumexp(sidelobes) - powers[0], np.r_[-1, softmax(sidelobes)]


def _cost_and_gradient(
    objective: Objective, steering: Complex, weights: Real
) -> tuple[float, Real]:
    """The cost of the weights w (line, element), and its gradient with respect to them.

    With each line's field f = w . a, the two-way power p is the product over both lines of
    |f|^2 / |w|^2. So d ln p / dw = 2 Re(a conj(f)) / |f|^2 - 2 w / |w|^2.
    """
    fields = (weights[:, None].astype(complex) @ steering)[:, 0]  # (line, direction)
    line_powers = power(fields) + 1e-20
    squared_norms = (weights**2).sum(axis=1, keepdims=True) + 1e-20
    powers = line_powers[_TRANSMIT] * line_powers[_RECEIVE] / squared_norms.prod()
    cost, by_power = objective(powers)

    by_log_power = by_power * powers
    by_field = by_log_power * fields.conj() / line_powers
    field_term = (steering @ by_field[..., None])[..., 0].real
    norm_term = by_log_power.sum() * weights / squared_norms
    return cost, 2 * (field_term - norm_term)


def _optimise(
    objective: Objective, steering: Complex, weights: Real, lines: list[int], iterations: int
) -> Real:
    """Bounded L-BFGS on the amplitudes of the given lines."""
    weights = weights.copy()

    def cost(amplitudes: Real) -> tuple[float, Real]:
        weights[lines] = amplitudes.reshape(len(lines), -1)
        value, gradient = _cost_and_gradient(objective, steering, weights)
        return value, gradient[lines].ravel()

    start = weights[lines].ravel()
    bounds = [(0, 1)] * len(start)
    result = minimize(cost, start, jac=True, bounds=bounds, options={"maxiter": iterations})
    weights[lines] = result.x.reshape(len(lines), -1)
    return weights


def _quantise(objective: Objective, steering: Complex, weights: Real, top_level: int) -> Real:
    """Round to levels, then move single elements by one level for as long as that lowers the cost."""
    levels = np.rint(weights * top_level)
    best_cost, _ = _cost_and_gradient(objective, steering, levels)
    improved = True
    while improved:
        improved = False
        for line, element in np.ndindex(levels.shape):
            for change in (-1, 1):
                candidate = levels.copy()
                candidate[line, element] = np.clip(levels[line, element] + change, 0, top_level)
                if not candidate[line].any():
                    continue
                cost, _ = _cost_and_gradient(objective, steering, candidate)
                if cost < best_cost - 1e-9:
                    levels = candidate
                    best_cost = cost
                    improved = True
    return np.asarray(levels / top_level)
