"""Each radar can have settings of its own, which undo what its driver does differently."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from nlos_perception.api import InputError, Pipeline, RadarCloud
from nlos_perception.scene.planar_scan import MeasurementSettings
from nlos_perception.scene.radar_settings import RadarList, SingleRadarSettings, corrected
from trials.faults import FAULTS, run_pipeline, run_replay, shifted, walker_drive

POSITION = [3.7, 0, 0.6]
REMEDIES = {
    "millimetres": {"position_unit": "mm"},
    "km/h": {"doppler_unit": "km/h"},
    "cm/s": {"doppler_scale": 0.01},
    "reversed": {"doppler_sign": "approaching"},
    "compensated": {"compensated": True},
    "y forward": {"forward_axis": "y"},
    "upside down": {"rotation": [np.pi, 0, 0]},
    "not placed": {"topic": "/front/points", "position": POSITION, "rotation": [0, 0, 0]},
}


@pytest.fixture(scope="module")
def control():
    return run_pipeline(walker_drive(), walls=False)


@pytest.mark.parametrize("name", REMEDIES)
def test_a_setting_undoes_the_fault_and_leaves_the_other_radar_alone(control, name):
    recording = FAULTS[name][0](walker_drive())
    outcome = run_pipeline(recording, walls=False, radars={"front": REMEDIES[name]})
    assert outcome.faults == {}
    assert outcome.tracks == control.tracks
    assert outcome.first_warning == pytest.approx(control.first_warning)


@pytest.mark.parametrize("error", [37, -90])
def test_a_radar_on_a_clock_of_its_own_works_from_a_parameter_file(nlos, tmp_path, control, error):
    content = {"/**": {"ros__parameters": {"radars": {"Front": {"time_offset": -error}}}}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(content))
    recording = shifted(error)(walker_drive())
    _, _, outcome = run_replay(nlos, recording, tmp_path, "--params", tmp_path / "mine.yaml")
    assert outcome.faults == {}
    assert outcome.first_warning == pytest.approx(control.first_warning, abs=0.11)
    in_pipeline = run_pipeline(recording, walls=False, radars={"front": {"time_offset": -error}})
    assert in_pipeline.first_warning == pytest.approx(control.first_warning)


CLOUD = replace(
    RadarCloud.of_positions(1.0, "radar", np.array([[10, 0, 0], [5, 8.66, 0], [0, 9, 0]])),
    columns={"closing": np.array([1.0, 2, 3]), "level": np.array([7.0, 8, 9])},
)


def test_fields_noise_and_field_of_view():
    radar = SingleRadarSettings(
        doppler_field="Closing", strength_field="level", azimuth_std_deg=2, field_of_view_deg=150
    )
    cloud = corrected(CLOUD, radar, MeasurementSettings(doppler_sign="approaching"))
    assert cloud.doppler.tolist() == [-1, -2]
    assert cloud.snr.tolist() == [7, 8]
    assert np.degrees(cloud.errors[:, 1]) == pytest.approx([2, 4], abs=0.01)


def test_a_field_that_the_cloud_lacks_is_named():
    with pytest.raises(InputError, match="no field 'closng'; did you mean 'closing'"):
        corrected(CLOUD, SingleRadarSettings(doppler_field="closng"), MeasurementSettings())


@pytest.mark.parametrize(
    ("topic", "frame", "label"),
    [("a", "Front", "front"), ("/b/points", "x", "b/points"), ("c", "y", "third"), ("c", "z", "")],
)
def test_an_entry_is_found_by_its_name_or_by_what_it_selects(topic, frame, label):
    entries = {"front": {}, "b/points": {}, "third": {"topic": "c", "frame": "y"}}
    assert RadarList.from_mapping({"radars": entries}).label_for(topic, frame) == label


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radars.front.max_sped": 5}, "front: unknown key 'max_sped'; did you mean 'max_speed'"),
        ({"radars": {"front": {"position": [1, 2]}}}, "position: expected 3 values"),
        ({"radars": {"front": 3}}, "front: expected keys and values"),
    ],
)
def test_a_mistake_in_an_entry_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        Pipeline({"wall_relay": settings})


def test_the_reported_field_name_is_read(nlos, data, tmp_path):
    assert (
        "tracks: 1," in nlos("replay", data / "faults/other-cloud-forms/rdot", "--out", tmp_path)[1]
    )
