"""Few rows that stand for many, and few columns that stand for the response to many impulses."""

import numpy as np
import pytest

import pod
from pod.estimation.linear.condensing import condensed, parted
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.models.impulses import _factors
from pod.study.setup import Study

from support import linearised, small


@pytest.fixture(scope="module")
def one_arc():
    """Its system, with the global parameters. The elimination uses that up."""
    field = {"truth__gravity": {"degree": 40}, "estimation__parameters__gravity": {"degree": 40}}
    scenario = small(arcs__count=1, tracking__count_time="10 s", **field)
    problem = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data)
    local = linearised(problem)
    return lambda: ArcSystem(local.linear, local.weighing, list(problem.priors))


def test_condensed_rows_are_few_and_give_the_same_normal_equations(one_arc):
    rows = one_arc().result.rows
    rows[:, 7] = 0.0
    few, sizes = condensed(rows), np.linalg.norm(rows, axis=0)
    error = np.abs(few.T @ few - rows.T @ rows)
    print(rows.shape, few.shape)
    assert (
        len(few) < len(rows) / 3
        and (error[:-1, :-1] <= 1e-9 * np.outer(sizes, sizes)[:-1, :-1]).all()
    )
    assert (error[-1] <= 1e-13 * sizes[-1] * sizes).all()


@pytest.mark.parametrize("rank", [20, 500])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_so_do_rows_of_full_rank_and_rows_with_no_noise(rank, noise):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((500, rank)) @ rng.standard_normal((rank, 1200))
    right = design @ rng.standard_normal(1200) + noise * rng.standard_normal(500)
    rows = np.column_stack([design, right])
    few, sizes = condensed(rows), np.linalg.norm(rows, axis=0)
    assert (np.abs(few.T @ few - rows.T @ rows) <= 1e-12 * np.outer(sizes, sizes)).all()


def test_an_arcs_rows_are_parted_as_by_a_plain_projection(one_arc):
    whole = one_arc().equations
    rows, basis = whole.shared[whole.own.shape[1] :], np.linalg.qr(whole.own).Q
    rows[:, 7] = 1e3 * basis[:, 0]  # as for a shared value of which each arc has an offset
    along, few = parted(rows, basis)

    left = rows - basis @ (basis.T @ rows)
    sizes = np.linalg.norm(left, axis=0) + 1e-5 * np.linalg.norm(rows, axis=0)
    assert len(few) < len(rows) / 3
    assert (np.abs(along - basis.T @ rows) <= 1e-5 * sizes).all()
    assert (np.abs(few.T @ few - left.T @ left) <= 1e-6 * np.outer(sizes, sizes)).all()
    right = few[:, -1] @ few + along[:, -1] @ along
    lengths = np.linalg.norm(rows, axis=0)
    assert (np.abs(right - rows[:, -1] @ rows) <= 1e-12 * lengths[-1] * lengths).all()


@pytest.mark.parametrize("count", [300, 800])
def test_exact_columns_lose_nothing_along_the_basis_and_ask_for_no_more_rows(count):
    rng = np.random.default_rng(0)
    smooth = rng.standard_normal((count, 20)) @ rng.standard_normal((20, 1200))
    rough = np.pad(rng.standard_normal((count, 100)), [(0, 0), (0, 1100)])
    rows = np.column_stack([smooth + 1e-7 * rough, rng.standard_normal(count)])
    basis = np.linalg.qr(np.hstack([smooth[:, :20], rough[:, :5]])).Q
    along, few = parted(rows, basis, [slice(0, 100)])
    assert along[:, :100] == pytest.approx(basis.T @ rows[:, :100], abs=1e-11)
    assert len(few) == count if count < 384 else len(few) <= 3 * 20 + 1


@pytest.mark.parametrize("width", [0, 1, 80, 200])
@pytest.mark.parametrize("rank", [20, 500])
def test_the_two_parts_have_the_whole_normal_equations_for_a_basis_of_any_width(width, rank):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((500, rank)) @ rng.standard_normal((rank, 1200))
    basis = np.linalg.qr(rng.standard_normal((500, width))).Q
    along, few = parted(rows, basis)
    sizes, whole = np.linalg.norm(rows, axis=0), along.T @ along + few.T @ few
    assert along == pytest.approx(basis.T @ rows, abs=1e-9)
    assert (np.abs(whole - rows.T @ rows) <= 1e-11 * np.outer(sizes, sizes)).all()


@pytest.mark.parametrize("first_edge", [0.0, -305.0])
def test_thin_factors_give_the_response_to_an_impulse_in_each_piece(first_edge):
    rng, edges = np.random.default_rng(0), first_edge + 10.0 * np.arange(101)
    seconds = first_edge + rng.permutation(np.r_[100:130:2.0, 163.0, 500:561:1.5, 1000.0])
    from_epoch, effects = rng.standard_normal((len(seconds), 6)), rng.standard_normal((100, 6))
    columns, mixing = _factors(from_epoch, seconds, effects, edges)

    instants = edges[:-1, None] + np.arange(0.25, 10, 0.5)
    passed = (instants < seconds[:, None, None]).mean(axis=2) - (instants < 0).mean(axis=1)
    assert len(mixing) < 60
    assert columns @ mixing == pytest.approx(from_epoch @ effects.T * passed, abs=1e-12)
