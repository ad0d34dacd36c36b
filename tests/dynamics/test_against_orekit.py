import numpy as np
import pytest

import pod

from support import REFERENCE, data_file, reference, reference_scenario, write_scenario

CASES = sorted(path.stem for path in REFERENCE.glob("*_g*.json"))


@pytest.mark.parametrize("name", CASES)
def test_the_orbit_and_its_transition_matrix_match(name, tmp_path):
    data_file("shgj180u.a01")
    case = reference(name)
    scenario = write_scenario(tmp_path, reference_scenario(case))
    result = pod.propagate(scenario, f"{case['times_s'][-1]} s", "1 h", stm="stm_final" in case)
    error = np.linalg.norm((result.states - case["states"])[:, :3], axis=1).max()
    print(f"{name}: {error * 1e3:.3f} mm")
    assert error < (5e-3 if name.endswith("4d") else 1e-3)
    if "stm_final" in case:
        ours, theirs = (
            np.reshape(each, (2, 3, 2, 3)) for each in (result.stm[-1], case["stm_final"])
        )
        worst = np.max(
            np.linalg.norm(ours - theirs, axis=(1, 3)) / np.linalg.norm(theirs, axis=(1, 3))
        )
        print(f"transition matrix: {worst:.1e}")
        assert worst < 1e-5


@pytest.mark.parametrize("name", sorted(path.stem for path in REFERENCE.glob("forces/*.json")))
def test_each_force_alone_matches_to_a_tenth_of_a_millimetre_a_day(name, tmp_path):
    data_file("shgj180u.a01")
    case = reference(f"forces/{name}")
    (tmp_path / "case.toml").write_text(case["scenario"])
    result = pod.propagate(tmp_path / "case.toml", "1 d", "1 h")
    error = np.linalg.norm((result.states - case["states"])[:, :3], axis=1).max()
    print(f"{name}: {error * 1e3:.4f} mm")
    assert list(result.seconds) == case["times_s"] and error < 1e-4
