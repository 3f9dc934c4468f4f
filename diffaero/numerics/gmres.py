"""Flexible GMRES on the host (Saad, SIAM J. Sci. Comput. 14, 1993)."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]


def gmres(
    product: Operator, precondition: Operator, rhs: np.ndarray, tolerance: float, limit: int
) -> tuple[np.ndarray, float]:
    """The solution after at most `limit` iterations, and its residual over the norm of `rhs`.

    The preconditioner acts on the right and may round coarsely. The residual is infinite if anything was not finite.
    """
    norm = np.linalg.norm(rhs)
    if norm == 0:
        return np.zeros_like(rhs), 0.0
    basis = np.empty((limit + 1, rhs.size))
    preconditioned = np.empty((limit, rhs.size))
    hessenberg = np.zeros((limit + 1, limit))
    unit = np.eye(limit + 1)[0]
    basis[0] = rhs.ravel() / norm
    for n in range(1, limit + 1):
        preconditioned[n - 1] = precondition(basis[n - 1].reshape(rhs.shape)).ravel()
        new = product(preconditioned[n - 1].reshape(rhs.shape)).ravel()
        if not np.isfinite(new).all():
            return np.zeros_like(rhs), np.inf
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality when the preconditioner is good.
            overlap = basis[:n] @ new
            new = new - overlap @ basis[:n]
            hessenberg[:n, n - 1] += overlap
        hessenberg[n, n - 1] = np.linalg.norm(new)
        weights = np.linalg.lstsq(hessenberg[: n + 1, :n], unit[: n + 1])[0]
        error = float(np.linalg.norm(hessenberg[: n + 1, :n] @ weights - unit[: n + 1]))
        if error <= tolerance or hessenberg[n, n - 1] == 0:
            break
        basis[n] = new / hessenberg[n, n - 1]
    return (norm * weights @ preconditioned[:n]).reshape(rhs.shape), error
