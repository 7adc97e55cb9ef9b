"""The Python interface."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import Pipeline
from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.records import Observation, Observations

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
