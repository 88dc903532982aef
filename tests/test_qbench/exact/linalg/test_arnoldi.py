"""Arnoldi's iteration, against its defining relation and dense eigenvalues."""

import numpy as np
import pytest

from qbench.exact.linalg.arnoldi import arnoldi, repeated_gram_schmidt
from tests.test_qbench.exact.linalg.problems import (
    random_array,
    real_and_complex,
    stable_generator,
    with_invariant_subspace,
)


def unit(vector):
    return vector / np.linalg.norm(vector)


@real_and_complex
@pytest.mark.parametrize("diagonal", [0, 1e6], ids=["plain", "with cancellation"])
def test_the_basis_is_orthonormal_and_meets_arnoldis_relation(dtype, diagonal):
    matrix = stable_generator(40, dtype) + diagonal * np.eye(40)
    basis, hessenberg, residual, *_ = arnoldi(matrix.dot, unit(random_array(40, dtype)), 12)
    assert basis.conj() @ basis.T == pytest.approx(np.eye(12), abs=1e-12)
    assert not np.tril(hessenberg, -2).any()
    images = basis.T @ hessenberg + np.outer(residual, np.eye(12)[-1])
    assert images == pytest.approx(matrix @ basis.T, abs=1e-14 * (1 + diagonal))


@real_and_complex
@pytest.mark.parametrize("size", [5, 40], ids=["whole space", "subspace"])
def test_it_ends_on_an_invariant_space_with_its_eigenvalues(dtype, size):
    matrix, start = with_invariant_subspace(size, 5, dtype)
    basis, hessenberg, *_, is_invariant = arnoldi(matrix.dot, unit(start), 12)
    assert is_invariant
    assert len(basis) == 5
    distances = np.abs(np.subtract.outer(np.linalg.eigvals(hessenberg), np.linalg.eigvals(matrix[:5, :5])))
    assert distances.min(axis=0).max() < 1e-12


@real_and_complex
def test_two_passes_keep_the_basis_of_a_shifted_inverse_orthonormal(dtype):
    inverse = np.linalg.inv(2 * np.eye(90) - stable_generator(90, dtype))
    basis = arnoldi(inverse.dot, unit(random_array(90, dtype)), 48, repeated_gram_schmidt).basis
    assert basis.conj() @ basis.T == pytest.approx(np.eye(48), abs=1e-14)


def test_a_null_vector_ends_it_at_once():
    _, hessenberg, residual, *_ = arnoldi(np.diag([0.0, 1, 2]).dot, np.eye(3)[0], 3)
    assert hessenberg.tolist() == [[0]]
    assert not residual.any()
