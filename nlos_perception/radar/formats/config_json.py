"""Radar settings as JSON: mmWave Studio's export, and the parameters of TI's cascade scripts."""

import logging
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.io.text import parse_json
from nlos_perception.radar.formats.chirp import ADC_BITS, SAMPLINGS, Chirp, enabled

log = logging.getLogger(__name__)

_TX_PER_CHIP = 3
_RX_PER_CHIP = 4
_OFFSETS = ("startFreqVar_MHz", "freqSlopeVar_KHz_usec", "idleTimeVar_usec", "adcStartTimeVar_usec")


def parse_json_config(text: str) -> Chirp:
    content = parse_json(text)
    keys = content if isinstance(content, dict) else {}
    try:
        if "mmWaveDevices" in keys:
            return _from_studio(_listed(content["mmWaveDevices"]))
        if "numSamplePerChirp" in keys:
            return _from_cascade_script(content)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the JSON lacks {error}") from None
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"the JSON has a value of the wrong kind: {error}") from None
    kind = "pymmw's JSON" if "_settings_" in keys else "JSON without 'mmWaveDevices'"
    raise InputError(f"this is {kind}, not a TI .cfg or an mmWave Studio export")


def _from_studio(devices: list[Any]) -> Chirp:
    """One device for a single chip; four for the cascade, whose antennas are numbered consecutively."""
    chips = [device["rfConfig"] for device in devices]
    radio = chips[0]
    waveform = radio.get("waveformType", "legacyFrameChirp")
    if waveform not in ("legacyFrameChirp", "singleFrameChirp"):
        raise InputError(f"the waveform '{waveform}' is not supported, only frames")
    frame = radio["rlFrameCfg_t"]
    indices = range(_whole(frame["chirpStartIdx"]), min(_whole(frame["chirpEndIdx"]), 511) + 1)
    profile_ids = {_chirp_at(radio, index)["profileId"] for index in indices}
    if len(profile_ids) > 1:
        raise InputError("a frame that mixes several profiles is not supported")
    profiles = [item["rlProfileCfg_t"] for item in _listed(radio["rlProfiles"])]
    profile = next((item for item in profiles if item["profileId"] in profile_ids), None)
    if profile is None:
        raise InputError("the frame's chirps use no profile that rlProfiles defines")
    adc = radio["rlAdcOutCfg_t"]["fmt"]
    capture = devices[0].get("rawDataCaptureConfig", {})
    lanes = _whole(capture.get("rlDevLaneEnable_t", {}).get("laneEn", 3))
    content = _whole(capture.get("rlDevDataPathCfg_t", {}).get("transferFmtPkt0", 1))
    return Chirp(
        start_frequency=_number(profile, "startFreqConst_GHz") * 1e9,
        slope=_number(profile, "freqSlopeConst_MHz_usec") * 1e12,
        idle_time=_number(profile, "idleTimeConst_usec") * 1e-6,
        adc_start_time=_number(profile, "adcStartTimeConst_usec") * 1e-6,
        ramp_time=_number(profile, "rampEndTime_usec") * 1e-6,
        samples=_whole(profile["numAdcSamples"]),
        sample_rate=_number(profile, "digOutSampleRate") * 1e3,
        slots=tuple(_slot(chips, index) for index in indices),
        receivers=tuple(
            _RX_PER_CHIP * number + rx
            for number, chip in enumerate(chips)
            for rx in enabled(_whole(chip["rlChanCfg_t"]["rxChannelEn"]))
        ),
        loops=_whole(frame["numLoops"]),
        frame_period=_number(frame, "framePeriodicity_msec") * 1e-3,
        sampling=SAMPLINGS[_whole(adc["b2AdcOutFmt"])],
        adc_bits=ADC_BITS[_whole(adc["b2AdcBits"])],
        q_first=bool(_whole(capture.get("rlDevDataFmtCfg_t", {}).get("iqSwapSel", 0))),
        platform="xwr14xx" if lanes > 3 and len(chips) == 1 else "",
        raw_limitation="" if content == 1 else "CP or CQ data among the samples is not supported",
    )


def _slot(chips: list[Any], index: int) -> tuple[int, ...]:
    slot = []
    for number, chip in enumerate(chips):
        bpm = _covering(chip.get("rlBpmChirps", []), "rlBpmChirpCfg_t", index)
        phases = _whole(bpm["constBpmVal"]) if bpm else 0
        for tx in enabled(_whole(_chirp_at(chip, index)["txEnable"])):
            # Each TX has two bits: its phase while off, then while on.
            sign = -1 if phases >> (2 * tx - 1) & 1 else 1
            slot.append(sign * (_TX_PER_CHIP * number + tx))
    return tuple(slot)


def _chirp_at(chip: Any, index: int) -> Any:
    chirp = _covering(chip["rlChirps"], "rlChirpCfg_t", index)
    if chirp is None:
        raise InputError(f"the frame uses chirp {index}, which rlChirps does not define")
    if any(float(chirp.get(name, 0)) for name in _OFFSETS):
        raise InputError(f"chirp {index} offsets its frequency or timing, which is not supported")
    return chirp


def _covering(entries: Any, key: str, index: int) -> Any:
    """The last entry whose span of chirps includes ``index``, or None."""
    for entry in reversed(_listed(entries)):
        item = entry[key]
        start = _whole(item["chirpStartIdx"])
        end = _whole(item["chirpEndIdx"])
        if start <= index <= end:
            return item
    return None


def _from_cascade_script(content: dict[str, Any]) -> Chirp:
    if content.get("ADVANCED_FRAME_CONFIG"):
        raise InputError("advanced frames are not supported")
    log.warning(
        "this JSON has no start frequency or chirp timing; assuming TI's stock MIMO set-up (77 GHz, "
        "5 us idle, 40 us ramp, 100 ms frames). Speeds are wrong if the capture differs"
    )
    return Chirp(
        start_frequency=77e9,
        slope=_number(content, "chirpSlope"),
        idle_time=5e-6,
        adc_start_time=6e-6,
        ramp_time=40e-6,
        samples=_whole(content["numSamplePerChirp"]),
        sample_rate=_number(content, "Sampling_Rate_sps"),
        slots=tuple((_whole(tx),) for tx in content["TxToEnable"]),
        receivers=tuple(range(1, 17)),
        loops=_whole(content["nchirp_loops"]),
        frame_period=0.1,
    )


def _listed(value: Any) -> list[Any]:
    """Studio writes a list of one as the bare item."""
    return value if isinstance(value, list) else [value]


def _number(section: Any, key: str) -> float:
    try:
        return float(section[key])
    except (TypeError, ValueError):
        raise InputError(f"{key} is not a number") from None


def _whole(value: Any) -> int:
    number = int(value, 0) if isinstance(value, str) else value
    if number != int(number) or number < 0:
        raise ValueError(f"{value} is not a count")
    return int(number)
