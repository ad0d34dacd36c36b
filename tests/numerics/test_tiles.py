import numpy as np
import pytest

from pod.numerics import tiles


@pytest.mark.parametrize("size", [1, 7, 16, 17, 50])
def test_tiles_give_what_one_dense_solve_does(size, monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 16)
    rows, matrix = (
        np.random.default_rng(0).standard_normal((80, size)),
        np.zeros((size, size), order="F"),
    )
    tiles.add_products(matrix, np.vstack([rows, rows[:5]]))
    tiles.add_products(matrix, rows[:5], -1.0)
    assert matrix == pytest.approx(np.triu(rows.T @ rows))
    assert tiles.cholesky(matrix) is None
    assert matrix == pytest.approx(np.linalg.cholesky(rows.T @ rows).T)
    tiles.invert(matrix)
    assert np.triu(matrix) == pytest.approx(np.triu(np.linalg.inv(rows.T @ rows)))


def test_the_column_with_no_pivot_is_named(monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 16)
    assert tiles.cholesky(np.asfortranarray(np.diag(np.arange(40) != 35).astype(float))) == 35
