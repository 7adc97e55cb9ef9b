import numpy as np
import pytest

from nlos_perception.scene.thinning import thin, thin_by_cell, thin_by_object


def patch(rng, corner, size, count):
    return corner + rng.uniform(0, size.real, count) + 1j * rng.uniform(0, size.imag, count)


def test_a_faint_post_outlives_a_crowded_wall():
    rng = np.random.default_rng(0)
    rays = np.r_[30 + 0j, patch(rng, 2 + 8j, 60 + 0.2j, 20000)]
    kept = thin_by_cell(rays, np.r_[-50, rng.normal(30, 5, 20000)], 200)
    assert kept[0] == 0
    assert 100 < len(kept) <= 200
    assert np.diff(np.sort(rays[kept[1:]].real)).max() < 1.5


@pytest.mark.parametrize("place", [40 - 5j, 8 + 1.8j], ids=["far", "touching the lorry"])
def test_a_lorry_does_not_cost_a_walker_his_points(place):
    rng = np.random.default_rng(0)
    rays = np.r_[patch(rng, place, 0.4 + 0.4j, 12), patch(rng, 2 + 2.5j, 16 + 2.5j, 5000)]
    speeds = np.r_[rng.normal(-1, 0.3, 12), rng.normal(8, 0.1, 5000)]
    kept = thin_by_object(rays, speeds, np.r_[np.zeros(12), np.full(5000, 30)], 300)
    assert len(kept) == 300
    assert set(range(12)) <= set(kept)
    assert np.ptp(rays[kept[12:]].real) > 15


def test_lone_false_points_do_not_cost_a_far_walker_his_size():
    rng = np.random.default_rng(0)
    rays = np.r_[patch(rng, 70 + 0j, 0.4 + 0.4j, 4), patch(rng, 1 - 30j, 50 + 60j, 600)]
    speeds = np.r_[np.full(4, -1.2), rng.uniform(-40, 40, 600)]
    assert set(range(3)) <= set(thin_by_object(rays, speeds, np.zeros(604), 300))


@pytest.mark.parametrize("moving", [0, 5, 2500, 5000])
@pytest.mark.parametrize("budget", [10, 1000])
def test_the_budget_holds_and_neither_kind_starves(moving, budget):
    rng = np.random.default_rng(0)
    still = np.arange(5000) >= moving
    kept = thin(
        patch(rng, -50 - 50j, 100 + 100j, 5000), 3.0 * ~still, np.zeros(5000), still, budget
    )
    assert len(set(kept)) == len(kept) <= budget
    assert (~still[kept]).sum() >= min(moving, 0.3 * budget)
    assert still[kept].any() == still.any()
