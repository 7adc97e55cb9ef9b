"""Files as people save them, and messages as other vendors make them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import Pipeline
from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.records import Observation, Observations
from nlos_perception.io.files import shipped
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.serialization import pack, unpack
from nlos_perception.io.tables import csv_rows
from nlos_perception.metasurface.site import load_site
from nlos_perception.runtime.parameter_files import read_mounts, read_parameters
from nlos_perception.sim.scenario_file import load_scenario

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
    "vehicle.yaml": lambda path: (read_parameters(path), read_mounts(path)),
}
TABLE = "sensor_x,sensor_y,x,y\n" + "".join(
    f"{x:.2f},0,{min(max(x, 0.5), 1.5):.2f},1.5\n" for x in np.arange(0, 2, 0.05)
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


def test_a_spreadsheets_error_is_not_taken_for_a_comment(nlos, tmp_path):
    (tmp_path / "a.csv").write_text(TABLE.replace("sensor_", "Sensor ") + "# a note\n#N/A,0,1,1\n")
    assert "line 43: sensor_x is '#N/A'" in nlos("surfaces", tmp_path / "a.csv")[2]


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
    return unpack(CLOUD_CODEC, pack(replace(CLOUD_CODEC, encode=dict), fields))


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


SEEN = Observation(
    to_xyz(9 + 1j), np.eye(3), True, "van", 0.999, to_xyz(1), -3, 0.1, 0, 0.2, 0.01, 0, 4, 2, 0.1
)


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
