"""Off-grid refinement of point sources and the clock offset, by least squares."""

import numpy as np

from nlos_perception.core.arrays import Complex, Real, power
from nlos_perception.mirror.signal_model import OVERSAMPLING, PointSources, SignalModel

_DAMPING = 0.55
_MOMENTUM = 0.35
_MAX_CLOCK_STEP = 0.2  # m


def refine(
    model: SignalModel, sources: PointSources, iterations: int, *, hold_clock: bool = False
) -> PointSources:
    """Minimise |residual|^2 over all positions, amplitudes and the clock offset at once.

    This is Gauss-Newton with a diagonal Hessian, and with momentum. Each parameter takes

        step = momentum * last step + damping * Re(J^H residual) / (J^H J),

    where J is that parameter's column of the Jacobian. The damping is needed because all the other
    parameters move too. A position's Newton step is limited to a quarter of a resolution cell.
    """
    if not len(sources):
        return sources
    x, _, z = model.capture.offsets.T
    mean_squares = [np.mean(x**2), np.mean(z**2)]
    # The residual's moments over the aperture give the gradients: the mean for the amplitude, the
    # linear terms for the direction, and the quadratic terms for the clock offset.
    basis = np.column_stack([np.ones_like(x), x, z, x**2 - mean_squares[0], z**2 - mean_squares[1]])
    basis = (basis / len(x)).astype(np.complex64)
    direction_scale = model.wavenumber * np.array([x.var(), z.var()])
    max_step = model.resolution_cell / 4

    position_step = np.zeros((len(sources), 3))
    amplitude_step = np.zeros(len(sources), complex)
    clock_step = 0.0
    for _ in range(iterations):
        focused, range_derivative = _focus_residual(model, sources)
        moments = focused @ basis

        # This is 1 / amplitude, regularised so that weak sources take no huge steps.
        powers = power(sources.amplitudes)
        inverse_amplitudes = sources.amplitudes.conj() / (powers + 0.05 * np.median(powers))
        direction_error = (moments[:, 1:3] * inverse_amplitudes[:, None]).imag / direction_scale
        # At its peak, the range response sinc(x) has the second derivative -pi^2 / 3.
        relative_derivative = (range_derivative.mean(axis=1) * inverse_amplitudes).real
        range_error = relative_derivative * OVERSAMPLING * model.range_resolution * 3 / np.pi**2
        newton_step = np.clip(np.column_stack([direction_error, range_error]), -max_step, max_step)
        position_step = _MOMENTUM * position_step + _DAMPING * newton_step
        amplitude_step = _MOMENTUM * amplitude_step + _DAMPING * moments[:, 0]

        # A larger clock offset means nearer sources, whose wavefronts are more curved.
        rates = model.curvature_rates(sources)
        if not hold_clock:
            clock_error = _clock_error(model, sources, moments[:, 3:], rates)
            clock_step = _MOMENTUM * clock_step + _DAMPING * clock_error
        # The added curvature has a mean phase over the aperture, which the amplitudes must cancel.
        phase_correction = np.exp(1j * clock_step * rates @ mean_squares)

        sources = PointSources(
            sources.polar + position_step,
            (sources.amplitudes + amplitude_step) * phase_correction,
            sources.clock_offset + clock_step,
        )
    return sources


def _focus_residual(model: SignalModel, sources: PointSources) -> tuple[Complex, Complex]:
    """The residual focused on each source, and its change per fine bin: each (source, receiver)."""
    lookup = model.locate(sources)
    profiles = model.range_profiles(model.residual(sources, lookup))
    conjugates = lookup.carriers.conj()
    before = profiles.take(lookup.bins) * conjugates
    derivative = profiles.take(lookup.bins + 1) * conjugates - before
    return before + lookup.fractions * derivative, derivative


def _clock_error(
    model: SignalModel, sources: PointSources, quadratic_moments: Complex, rates: Real
) -> np.float64:
    """The Newton step of the clock offset, in metres."""
    defocus = (quadratic_moments * sources.amplitudes.conj()[:, None]).imag
    step = -(defocus * rates).sum() / model.clock_sensitivity(sources)
    return np.float64(np.clip(step, -_MAX_CLOCK_STEP, _MAX_CLOCK_STEP))
