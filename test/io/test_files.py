"""Reading text, and writing files whole."""

import pytest

from nlos_perception.io.files import atomic_write
from nlos_perception.io.text import read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "file").write_bytes(f"a: 1{ending}# 5 µs{ending}".encode(encoding))
    assert read_text(tmp_path / "file") == "a: 1\n# 5 µs\n"


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "map"
    path.write_text("earlier")

    def fail_half_way():
        with atomic_write(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_half_way()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
