"""The byte orders in which TI's capture cards deliver ADC samples (TI's report SWRA581B)."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Complex
from nlos_perception.core.errors import InputError, suggestion
from nlos_perception.radar.devices.boards import SAMPLE_LAYOUTS
from nlos_perception.radar.dsp.spectrum import WORTH_COMPILING
from nlos_perception.radar.formats.chirp import Chirp
from nlos_perception.radar.formats.frames import RawFrame

_BLOCK = 1 << 14
_LANES = 4  # Of a four-lane part, and the receivers of one cascade chip.


def frame_bytes(chirp: Chirp, layout: str) -> int:
    """The size of one frame. Raises `InputError` if the layout cannot carry these settings."""
    receivers = len(chirp.receivers)
    real = chirp.sampling == "real"
    if layout not in SAMPLE_LAYOUTS:
        raise InputError(f"unknown layout '{layout}'; {suggestion(layout, SAMPLE_LAYOUTS)}")
    if chirp.raw_limitation:
        raise InputError(chirp.raw_limitation)
    if layout == "cascade" and (real or receivers % _LANES):
        raise InputError("the cascade layout needs complex samples from all four RX of each chip")
    if layout == "two_lane" and (receivers == 3 or receivers * chirp.samples % 2):
        raise InputError(f"two lanes cannot carry {receivers} RX of {chirp.samples} samples")
    if layout == "two_lane" and chirp.rx_interleaved:
        raise InputError(
            "two lanes with adcbufCfg's interleaved layout are not supported; set it to 1"
        )
    if layout == "four_lane":
        if receivers > _LANES:
            raise InputError(f"four lanes cannot carry {receivers} RX")
        receivers = _LANES  # Unused lanes stay in the data as zeros.
    return chirp.loops * len(chirp.slots) * receivers * chirp.samples * (2 if real else 4)


def decode_samples(frame: RawFrame, chirp: Chirp, out: Complex | None = None) -> Complex:
    """The frame's samples as complex64 (loop, slot, rx, sample), written to ``out`` if given."""
    expected = frame_bytes(chirp, frame.layout)
    if len(frame.data) != expected:
        raise InputError(f"the frame has {len(frame.data)} bytes; the settings give {expected}")
    words = np.frombuffer(frame.data, "<i2")
    if spare_bits := 16 - chirp.adc_bits:
        words = (words << spare_bits) >> spare_bits  # Extends the sign.
    shape = (chirp.loops, len(chirp.slots), len(chirp.receivers), chirp.samples)
    cube = np.empty(shape, np.complex64) if out is None else out

    if chirp.sampling == "real":
        lanes = frame.layout == "four_lane"
        cube[...] = _from_lanes(words, shape, 1)[..., 0] if lanes else words.reshape(shape)
        return cube
    parts = cube.view(np.float32).reshape(*shape, 2)
    if frame.layout == "four_lane":
        first, second = np.moveaxis(_from_lanes(words, shape, 2), -1, 0)
        cube.real, cube.imag = (second, first) if frame.q_first else (first, second)
    elif frame.layout == "two_lane":
        _two_lane_decoder(cube.size)(words, parts.reshape(-1), frame.q_first)
    else:
        if frame.layout == "cascade":
            words = _from_chips(words, shape)
        words = words.reshape(parts.shape)
        parts[...] = words[..., ::-1] if frame.q_first else words
    return cube


@cache
def _two_lane_decoder(
    samples: int,
) -> Callable[[NDArray[np.int16], NDArray[np.float32], bool], None]:
    if samples >= WORTH_COMPILING:
        with suppress(ImportError):
            from nlos_perception.radar.dsp.kernels import decode_two_lane

            return decode_two_lane
    return _decode_two_lane


def _decode_two_lane(words: NDArray[np.int16], parts: NDArray[np.float32], q_first: bool) -> None:
    """Reorder the words I0 I1 Q0 Q1 into the floats I0 Q0 I1 Q1, without Numba.

    Copying by columns, in blocks that stay in cache, is the fastest way in NumPy.
    """
    groups = words.reshape(-1, 4)
    pairs = parts.reshape(-1, 4)
    for start in range(0, len(groups), _BLOCK):
        wire = groups[start : start + _BLOCK]
        ordered = wire.copy()
        for target, source in enumerate((2, 0, 3, 1) if q_first else (0, 2, 1, 3)):
            if target != source:
                ordered[:, target] = wire[:, source]
        pairs[start : start + _BLOCK] = ordered


def _from_lanes(words: NDArray[np.int16], shape: tuple[int, ...], parts: int) -> NDArray[np.int16]:
    """(loop, slot, rx, sample, part), from each sample's I of every lane, then its Q."""
    loops, slots, receivers, samples = shape
    ordered = words.reshape(loops, slots, samples, parts, _LANES).transpose(0, 1, 4, 2, 3)
    return ordered[:, :, :receivers]


def _from_chips(words: NDArray[np.int16], shape: tuple[int, ...]) -> NDArray[np.int16]:
    """I/Q pairs in the cube's order, from one whole frame per chip in which RX varies fastest."""
    loops, slots, _, samples = shape
    pairs = words.view("<i4").reshape(-1, loops, slots, samples, _LANES)
    return np.ascontiguousarray(pairs.transpose(1, 2, 0, 4, 3)).view("<i2")
