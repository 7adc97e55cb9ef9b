"""How much memory the signal chain needs for a radar, estimated from its largest arrays."""

import numpy as np

from nlos_perception.core.memory import check_memory
from nlos_perception.radar.devices.hardware import Radar

_SAMPLE_BYTES = 22  # The raw words, the cube, and the FFTs' copies.
_ELEMENT_BYTES = 24  # A complex64 value, and the temporaries that make it.
_BEAMS_PER_WAVELENGTH = 5  # of the aperture, in the search for a direction
_CELLS_PER_PEAK = 9  # A peak is higher than its eight neighbours.


def check_chain_memory(radar: Radar, max_peaks: int) -> None:
    """Raise `InputError` if a frame that is full of peaks would need too much."""
    loops, slots, receivers, samples = radar.shape
    check_memory(
        _SAMPLE_BYTES * loops * slots * receivers * samples,
        f"a frame of {loops} loops, {slots} chirps, {receivers} RX and {samples} samples",
    )
    channels = slots * receivers
    elements = (radar.tx_positions[:, None] + radar.rx_positions).reshape(channels, 3)
    elements = elements / radar.chirp.wavelength
    _, coinciding = np.unique(elements.round(2), axis=0, return_counts=True)
    overlapped_pairs = int((coinciding * (coinciding - 1) // 2).sum())
    beams = _BEAMS_PER_WAVELENGTH * np.ptp(elements, axis=0).sum()
    peaks = min(max_peaks, max(loops, 3) * samples // _CELLS_PER_PEAK)
    # Doppler unfolding tries one hypothesis for each chirp of the loop, on every channel and pair.
    unfolding = peaks * slots * (channels + overlapped_pairs + beams) if loops > 1 else 0
    check_memory(
        _ELEMENT_BYTES * (unfolding + channels * beams + overlapped_pairs) + 4 * channels**2,
        f"{slots} chirps in a loop, on {receivers} RX of {radar.board.name} with max_peaks {max_peaks},",
    )
