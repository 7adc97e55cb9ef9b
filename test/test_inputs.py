"""Files as people save them, and messages as other vendors, or accidents, make them."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import cache

import drives
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from nlos_perception.api import Pipeline
from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.files import shipped
from nlos_perception.core.plane import lifted
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations, Odometry
from nlos_perception.core.tables import csv_rows
from nlos_perception.core.transforms import Transform
from nlos_perception.messages import codecs
from nlos_perception.messages.bags import Bag
from nlos_perception.messages.wire import Serialized, pack, unpack
from nlos_perception.metasurface.site import load_site
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.sim.scenario import load_scenario
from nlos_perception.slam.maps import Map, load_map
from nlos_perception.stages import topics
from nlos_perception.stages.graph import STAGES, Role
from nlos_perception.stages.parameter_files import read_mounts, read_parameters
from nlos_perception.surfaces.surface import Surface, Surfaces
from nlos_perception.surfaces.wall_map import KnownWalls

DRIVE = drives.simulated_drive(5)
SAVINGS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: f"# Stra\xdfe\n{text}".encode("cp1252"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "CRLF and blank rows": lambda text: text.replace("\n", "\r\n\r\n").encode(),
}
YAML_READERS = {
    "corner_cyclist.scenario.yaml": load_scenario,
    "road_site.yaml": load_site,
    "vehicle.yaml": lambda path: (read_parameters(path, STAGES), read_mounts(path)),
}
TABLE = "sensor_x,sensor_y,x,y\n" + "".join(
    f"{x:.2f},0,{min(max(x, 0.5), 1.5):.2f},1.5\n" for x in np.arange(0, 2, 0.05)
)
VALUES = st.sampled_from(
    [None, "", "x", -1, 0, 1e30, float("nan"), True, [], [0], [[]], {}, {"a": 1}, [1, 2, 3], "é\0"]
)
BYTE_CHANGES = st.lists(
    st.tuples(st.integers(0, 4000), st.sampled_from([0, 1, 8, 127, 128, 240, 255])),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize("name", YAML_READERS)
@pytest.mark.parametrize("saving", [*SAVINGS, "tabs"])
def test_yaml_as_people_save_it(tmp_path, name, saving):
    save = SAVINGS.get(saving, lambda text: text.replace("\n  ", "\n\t").encode())
    (tmp_path / name).write_bytes(save((shipped("config") / name).read_text()))
    assert YAML_READERS[name](tmp_path / name) == YAML_READERS[name](shipped("config") / name)


@pytest.mark.parametrize("saving", [*SAVINGS, "spreadsheet", "tabs"])
def test_csv_as_people_save_it(nlos, tmp_path, saving):
    others = {
        "spreadsheet": lambda text: (
            "Corridor scan;;;\n" + text.upper().replace(",", ";").replace(".", ",")
        ).encode(),
        "tabs": lambda text: text.replace(",", "\t").encode(),
    }
    (tmp_path / "clean.csv").write_text(TABLE)
    (tmp_path / "saved.csv").write_bytes((SAVINGS | others)[saving](TABLE))
    clean, saved = (
        json.loads(nlos("surfaces", tmp_path / name, "--json")[1])
        for name in ("clean.csv", "saved.csv")
    )
    assert saved == clean != []


def test_another_vehicles_name_stays_text_in_a_table(tmp_path):
    with csv_rows(str(tmp_path / "out.csv"), ["identity", "x"]) as write:
        write([("=1+1", -1.5), ("a,b", 2.0)])
    assert (tmp_path / "out.csv").read_text() == 'identity,x\n\'=1+1,-1.5\n"a,b",2.0\n'


def vendor_cloud(layout, order="<", **values):
    kind = np.dtype(
        {
            "names": list(layout),
            "formats": [order + code for code, _ in layout.values()],
            "offsets": [offset for _, offset in layout.values()],
            "itemsize": 48,
        }
    )
    points = np.zeros(1, kind)
    for name, value in values.items():
        points[name] = value
    codes = {"i2": 3, "f4": 7, "f8": 8}
    fields = [
        {"name": name, "offset": offset, "datatype": codes[code], "count": 1}
        for name, (code, offset) in layout.items()
    ]
    return {
        "height": 1,
        "width": 1,
        "fields": fields,
        "is_bigendian": order == ">",
        "point_step": 48,
        "data": points.view(np.uint8),
    }


def received(fields):
    return unpack(codecs.CLOUD, pack(replace(codecs.CLOUD, encode=dict), fields))


@pytest.mark.parametrize("order", "<>")
def test_any_vendors_fields_in_any_order_and_padding(order):
    layout = {"RCS": ("i2", 0), "range_rate": ("f8", 8), "y": ("f4", 20), "x": ("f4", 36)}
    cloud = received(vendor_cloud(layout, order, RCS=-7, range_rate=2.5, x=3, y=4))
    assert [*cloud.positions[0], cloud.doppler[0], cloud.snr[0]] == [3, 4, 0, 2.5, -7]
    layout = {name: ("f4", 4 * index) for index, name in enumerate(["x", "y", "vx", "vy"])}
    assert received(vendor_cloud(layout, order, x=3, y=4, vx=5, vy=0)).doppler == pytest.approx([3])


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"width": 2**31}, "limit"), ({"width": 2}, "only 48 bytes"), ({"fields": []}, "x and y")],
)
def test_an_oversized_or_inconsistent_cloud_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        received(vendor_cloud({"x": ("f4", 0), "y": ("f4", 4)}) | change)


def mangled(data, changes):
    data = bytearray(data)
    for place, value in changes:
        data[place % len(data)] = value
    return bytes(data)


STAMP = DRIVE.clouds[2].stamp
SEEN = Observation(
    lifted(9 + 1j), np.eye(3), True, "van", 0.999, lifted(1), -3, 0.1, 0, 0.2, 0.01, 0, 4, 2, 0.1
)
MESSAGES = [
    *(
        (name, kind, DRIVE.clouds[2][np.arange(12)])
        for name in ("slam", "surface_estimator", "wall_relay")
        for kind in (topics.ANY_CLOUD, topics.ANY_SCAN)
    ),
    (
        "slam",
        topics.ANY_ODOMETRY,
        Odometry(STAMP, "odom", "base_link", Pose(), np.eye(3), np.array([15.0, 0, 0]), np.eye(3)),
    ),
    (
        "wall_relay",
        topics.SURFACES,
        Surfaces(STAMP, "odom", (Surface(5 - 9j, 9 + 9j, np.eye(4), opacity=1.0),)),
    ),
    (
        "tracker",
        topics.OBSERVATIONS,
        Observations(STAMP, "odom", "a", (SEEN, replace(SEEN, identity=""))),
    ),
    ("tracker", topics.TF, (Transform(STAMP, "odom", "base_link", Pose()),)),
]


@pytest.mark.parametrize(
    ("name", "topic", "record"),
    MESSAGES,
    ids=[f"{name}-{topic.name}" for name, topic, _ in MESSAGES],
)
@given(changes=BYTE_CHANGES)
def test_a_mangled_message_is_used_or_refused_and_the_stage_works_on(name, topic, record, changes):
    stage = Role(name, {"particles": 2, "max_landmarks": 100} if name == "slam" else {}).build()
    stage.receive(topics.TF_STATIC, (Transform(0, "base_link", "front", Pose()),))
    stage.receive(
        topics.TF, tuple(Transform(STAMP + lag, "odom", "base_link", Pose()) for lag in (-0.5, 0.5))
    )
    if name == "tracker":
        before, after = (
            (topics.OBSERVATIONS, Observations(STAMP + lag, "odom", "a", (SEEN,)))
            for lag in (-0.1, 0.1)
        )
    else:
        before, after = ((topics.ANY_CLOUD, DRIVE.clouds[index]) for index in (1, 3))
    stage.receive(*before)
    with suppress(NlosError):
        stage.receive(
            topic, unpack(topic.codec, Serialized(mangled(pack(topic.codec, record).data, changes)))
        )
    try:
        outputs = stage.receive(*after)
    except NlosError:
        assert topic == topics.TF  # Only a transform may rightly spoil the frames after it.
    else:
        for kind, output in outputs:
            if kind.codec.decode:
                unpack(kind.codec, pack(kind.codec, output))


def places_in(content):
    for key in range(len(content)) if isinstance(content, list) else list(content):
        yield content, key
        if isinstance(content[key], list | dict):
            yield from places_in(content[key])


WALLS = "frame: map\nerror: 0.1\nwalls: [{start: [0, 0], end: [1, 1], low: true}]"


@pytest.mark.parametrize(
    "name", ["junction.scenario.yaml", "reference_site.yaml", "vehicle.yaml", "walls"]
)
@given(where=st.integers(0, 1000), value=VALUES)
def test_a_mangled_yaml_file_is_read_or_refused(tmp_path_factory, name, where, value):
    content = json.loads(_content(name))
    places = list(places_in(content))
    holder, key = places[where % len(places)]
    holder[key] = value
    path = tmp_path_factory.getbasetemp() / "mangled.yaml"
    path.write_text(yaml.safe_dump(content))
    readers = {
        "junction.scenario.yaml": load_scenario,
        "reference_site.yaml": load_site,
        "walls": KnownWalls,
    } | YAML_READERS
    with suppress(InputError):
        assert readers[name](path)


@cache
def _content(name):
    return json.dumps(
        yaml.safe_load(WALLS if name == "walls" else (shipped("config") / name).read_text())
    )


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    Map(np.arange(5) + 0j, np.tile(np.eye(2), (5, 1, 1))).save(folder / "map.npz")
    (bag,) = drives.write_bag(folder / "bag", DRIVE).glob("*.mcap")
    return {
        "map.npz": (load_map, (folder / "map.npz").read_bytes()),
        "codebook.npz": (load_codebook, (shipped("config") / "codebook.npz").read_bytes()),
        "bag.mcap": (
            lambda path: [*Bag(path).records({"/sensing/front/objects": codecs.CLOUD}), None],
            bag.read_bytes(),
        ),
    }


@pytest.mark.parametrize("name", ["map.npz", "codebook.npz", "bag.mcap"])
@given(changes=BYTE_CHANGES, from_end=st.booleans())
def test_a_mangled_stored_file_is_read_or_refused(
    tmp_path_factory, stored, name, changes, from_end
):
    read, data = stored[name]
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(
        mangled(data, [(-place if from_end else place, value) for place, value in changes])
    )
    with suppress(InputError):
        assert read(path)


@pytest.mark.parametrize(
    "record",
    [
        np.zeros(3),
        *(
            Observations(1.0, "odom", "mine", (replace(SEEN, **change),))
            for change in (
                {"position": np.zeros(2)},
                {"covariance": np.eye(2)},
                {"covariance": -np.eye(3)},
                {"confidence": 90},
            )
        ),
    ],
)
def test_the_library_refuses_a_bad_record_and_works_on(record):
    pipeline = Pipeline({"tracker": {}})
    with pytest.raises(InputError):
        pipeline.feed("observations", record)
    assert (
        len(
            pipeline.feed("observations", Observations(1.0, "odom", "mine", (SEEN,)))["tracks"][
                0
            ].items
        )
        == 1
    )
