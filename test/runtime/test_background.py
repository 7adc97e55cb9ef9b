"""Work in a second process."""

import os

import pytest

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.runtime.background import in_background


def test_background_work_gives_its_items_and_then_its_error():
    def work():
        yield from (os.getpid(), 2)
        raise InputError("the third is bad")

    with in_background(work()) as items:
        assert next(items) != os.getpid()
        assert next(items) == 2
        with pytest.raises(InputError, match="the third is bad"):
            next(items)


def test_background_work_that_dies_is_not_taken_to_have_finished():
    with in_background(os._exit(1) for _ in [0]) as items:
        with pytest.raises(NlosError, match="died"):
            list(items)
