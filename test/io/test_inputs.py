"""Files as people save them."""

import json

import numpy as np
import pytest

from nlos_perception.io.files import shipped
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


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("x\r=2+2", r"x\r=2+2"),
        ("x\n=2+2", r"x\n=2+2"),
        ("x\t=2+2", r"x\t=2+2"),
        ("x\u2028=2+2", r"x\u2028=2+2"),
        ("x;=2+2", "x;'=2+2"),
        (" @SUM(1)", "' @SUM(1)"),
        ("Stra\xdfe-7", "Stra\xdfe-7"),
    ],
)
def test_a_name_is_one_cell_on_one_line_and_starts_no_formula(tmp_path, name, cell):
    with csv_rows(str(tmp_path / "out.csv"), ["identity", "x"]) as write:
        write([(name, 1)])
    assert (tmp_path / "out.csv").read_bytes().decode() == f"identity,x\n{cell},1\n"
