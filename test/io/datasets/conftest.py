import pytest

from trials.data_set_layouts import read_bag


@pytest.fixture
def imported(nlos, tmp_path):
    """Imports into tmp_path / "bag", and returns the bag's records by topic."""

    def run(*words):
        status, _, errors = nlos("import", *words, "--bag", tmp_path / "bag")
        assert status == 0, errors
        return read_bag(tmp_path / "bag")

    return run


@pytest.fixture
def refused(nlos, tmp_path):
    """Expects one line, exit status 2 and no output, and returns that line."""

    def run(*words):
        status, _, errors = nlos("import", *words, "--bag", tmp_path / "out/bag")
        assert status == 2
        assert errors.count("\n") == 1, errors
        assert not list(tmp_path.glob("out/*"))
        return errors

    return run


@pytest.fixture
def replayed(nlos, tmp_path):
    """Replays the imported bag without a parameter file, and returns the report."""

    def run():
        status, report, errors = nlos(
            "replay", tmp_path / "bag", "--out", tmp_path / "run", "--jobs", 1
        )
        assert status == 0, errors
        return report

    return run
