import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlos_perception.core.errors import InputError
from nlos_perception.radar.devices.boards import BOARDS, format_board, load_board, parse_board
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.formats.config import load_chirp, parse_chirp
from trials.radar import cfg


def test_derived_values_follow_the_radar_equations(tmp_path, nlos):
    (tmp_path / "a.cfg").write_text(cfg())
    status, output, _ = nlos("config", tmp_path / "a.cfg", "--json")
    values = json.loads(output)
    assert status == 0
    assert values["range_resolution"] == pytest.approx(3e8 / (2 * 1.6e9), rel=1e-3)
    assert values["max_range"] == pytest.approx(3e8 * 4e6 / (2 * 50e12), rel=1e-3)
    assert values["max_speed"] == pytest.approx(3e8 / 78e9 / (4 * 120e-6), rel=1e-3)
    assert values["frame_period"] == 0.05
    assert values["tx_order"] == [1, 3, 2]


def test_every_real_cfg_is_read_or_refused_with_its_true_cause(data):
    refused = {}
    orders = {}
    for path in data.glob("cfg/*/*.cfg"):
        try:
            orders[path.name] = load_chirp(path).tx_order
        except InputError as error:
            refused[path.name] = str(error)
    assert len(orders) == 12
    assert orders["6843AOP_FineMotion.cfg"] == (1, 2, 3)
    assert orders["RadSAR_lr.cfg"] == (1,)
    assert refused.keys() == {"x8_mmw-xWR68xx.cfg", "6432_Occupancy.cfg"}
    assert "pymmw's JSON" in refused["x8_mmw-xWR68xx.cfg"]
    assert "no profileCfg" in refused["6432_Occupancy.cfg"]


def test_real_cfg_agrees_with_the_figures_that_ti_wrote_in_it(data):
    chirp = load_chirp(data / "cfg/gorordo-1443/1443config.cfg")
    assert chirp.range_resolution == pytest.approx(0.047, abs=5e-4)
    assert chirp.max_speed == pytest.approx(1, abs=0.04)
    assert chirp.platform == "xwr14xx"


def test_real_json_files(data, caplog):
    studio = load_chirp(data / "adc/epfl-com304/chirp1.mmwave.json")
    assert studio.tx_order == (2, 1, 3)
    assert studio.loops == 1
    assert studio.samples == 512
    assert not studio.q_first
    cascade = load_chirp(data / "adc/mmwcas-svenningsson/config.json")
    assert Radar(cascade, BOARDS["mmwcas"]).shape == (64, 12, 16, 256)
    assert "assuming TI's stock" in caplog.text


def test_studio_json_of_four_chips_numbers_the_antennas_consecutively(data):
    content = json.loads((data / "adc/epfl-com304/chirp1.mmwave.json").read_text())
    chips = [json.loads(json.dumps(content["mmWaveDevices"])) for _ in range(4)]
    for chip, masks in zip(chips, [(0, 0, 1), (0, 0, 0), (0, 2, 0), (4, 0, 0)], strict=True):
        for chirp, mask in zip(chip["rfConfig"]["rlChirps"], masks, strict=True):
            chirp["rlChirpCfg_t"]["txEnable"] = hex(mask)
    chirp = parse_chirp(json.dumps({"mmWaveDevices": chips}))
    assert chirp.tx_order == (12, 8, 1)
    assert len(chirp.receivers) == 16


def test_tabs_case_and_comments_change_nothing():
    messy = cfg().replace(" ", " \t")
    messy = messy.replace("frameCfg", "FRAMECFG")
    messy = "My radar\n" + messy.replace("\n", " % why\n\n")
    assert parse_chirp(messy) == parse_chirp(cfg())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("dfeDataOutputMode 1", "dfeDataOutputMode 3", "line 3: .*advanced frames"),
        ("adcbufCfg", "adcbuffCfg", "did you mean 'adcbufCfg'"),
        ("0 0 30", "0 30", "line 7: profileCfg has 13 arguments"),
        (" 77 ", " 77,5 ", "decimals with a point"),
        (" 37 ", " 30 ", "sampling ends at 36.00 us"),
        ("0 50 1 0", "0 2 1 0", "longer than its period"),
        ("frameCfg 0 2", "frameCfg 0 3", "chirp 3, which no chirpCfg defines"),
        ("0 0 0 0 0 4", "0 0 0 0 0 5", "beamforming is not supported"),
        ("1 1 0 0", "1 1 1 0", "several profileCfg"),
        ("1 1 0 0 0", "1 1 0 5 0", "offsets"),
        ("channelCfg 15 7", "channelCfg 15 5", "channelCfg leaves off"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_chirp(cfg().replace(old, new))


def test_a_board_file_is_read_and_a_wrong_board_is_refused(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "tx: [[0, 0], [4, 0]]\nrx: [[0, 0], [1, 0], [2, 0], [3, 0]]\n"
    )
    board = load_board(tmp_path / "mine.yaml")
    assert board.tx == BOARDS["awr1642boost"].tx
    assert board.rx == BOARDS["awr1642boost"].rx
    assert parse_board(format_board(board)) == board
    with pytest.raises(InputError, match="did you mean 'iwr6843isk'"):
        load_board("iwr6843sk")
    with pytest.raises(InputError, match="use TX3, but awr1642boost has 2"):
        Radar(parse_chirp(cfg()), BOARDS["awr1642boost"])


WORDS = st.sampled_from(
    ["", "-1", "0", "3", "1e400", "nan", "0x", "0xFFFFFFFFFF", "1.5", "511", "9e18", "x", "\n"]
)


@given(st.lists(st.tuples(st.integers(0, 200), WORDS), max_size=4))
def test_a_mangled_cfg_is_read_or_refused_but_never_crashes(changes):
    words = cfg(extra="bpmCfg -1 0 0 1\nlvdsStreamCfg -1 0 1 0\n").split(" ")
    for place, word in changes:
        words[place % len(words)] = word
    try:
        chirp = parse_chirp(" ".join(words))
    except InputError:
        return
    assert 0 < chirp.range_resolution < chirp.max_range


@given(
    st.integers(0, 400),
    st.sampled_from(["null", "[]", "{}", '"x"', "-1", "1e400", "NaN", "0.5", "true"]),
)
def test_a_mangled_json_is_read_or_refused_but_never_crashes(data, line, value):
    lines = (data / "adc/epfl-com304/chirp1.mmwave.json").read_text().splitlines()
    key, colon, old = lines[line % len(lines)].partition(":")
    comma = "," if old.endswith(",") else ""
    lines[line % len(lines)] = key + colon + value + comma
    try:
        chirp = parse_chirp("\n".join(lines))
    except InputError:
        return
    assert 0 < chirp.range_resolution < chirp.max_range
