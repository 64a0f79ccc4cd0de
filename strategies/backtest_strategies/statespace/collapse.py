"""A wide curve, collapsed to the state's size before it is filtered (Jungbacker and Koopman, 2015).

A bar's n quotes y = Z x + noise that share a noise variance h say no more about the m states than
m quotes u = R x + noise, where R'R = Z'Z and R'u = Z'y. The rest of their likelihood is that of the
residuals of y on Z. Its derivatives are expectations under the smoothed state (Fisher's identity).
"""

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints, Size
from backtest_strategies.statespace.lanes import local_matrix, local_vector


@compiled
def collapse(
    size: Size, starts: Ints, tails: Ints, rows: Ints, groups: Ints, values: Floats,
    Z: Floats, d: Floats, H: Floats, new_Z: Floats, new_d: Floats, new_H: Floats,
) -> float:  # fmt: skip
    """Write a row for each new quote, whose value is zero. Returns the residuals' sum of squares.

    Bar t's quotes before `tails[t]` are kept as they are.
    """
    m = len(size)
    new_row = 0
    squares = 0.0
    R = local_matrix(0.0, size)
    u = local_vector(0.0, size)
    x = local_vector(0.0, size)
    inverse = local_vector(0.0, size)
    for t in range(len(tails)):
        for q in range(starts[t], tails[t]):
            for i in range(m):
                new_Z[new_row, i] = Z[rows[q], i]
            new_d[new_row] = d[rows[q]] - values[q]
            new_H[new_row] = H[groups[q]]
            new_row += 1
        if tails[t] == starts[t + 1]:
            continue
        for i in range(m):
            u[i] = 0.0
            for j in range(m):
                R[i, j] = 0.0
        for q in range(np.uintp(tails[t]), np.uintp(starts[t + 1])):
            row = np.uintp(rows[q])
            y = values[q] - d[row]
            for i in range(m):
                u[i] += Z[row, i] * y
                for j in range(m):
                    if j >= i:
                        R[i, j] += Z[row, i] * Z[row, j]
        for i in range(m):  # Cholesky's method, which drops a factor that the others explain
            floor = 1e-13 * R[i, i]
            for k in range(m):
                if k < i:
                    u[i] -= R[k, i] * u[k]
                    for j in range(m):
                        if j >= i:
                            R[i, j] -= R[k, i] * R[k, j]
            inverse[i] = 0.0 if R[i, i] <= floor else 1.0 / np.sqrt(R[i, i])
            u[i] *= inverse[i]
            for j in range(m):
                R[i, j] *= inverse[i]
                new_Z[new_row + i, j] = R[i, j]
            new_d[new_row + i] = -u[i]
            new_H[new_row + i] = H[-1]
        new_row += m
        for i in range(m - 1, -1, -1):
            total = u[i]
            for j in range(m):
                if j > i:
                    total -= R[i, j] * x[j]
            x[i] = total * inverse[i]
        for q in range(np.uintp(tails[t]), np.uintp(starts[t + 1])):
            row = np.uintp(rows[q])
            residual = values[q] - d[row]
            for i in range(m):
                residual -= Z[row, i] * x[i]
            squares += residual * residual
    return squares


@compiled
def expand(
    size: Size, starts: Ints, tails: Ints, rows: Ints, groups: Ints, values: Floats,
    Z: Floats, d: Floats, H: Floats, new_dZ: Floats, new_dd: Floats, new_dH: Floats,
    means: Floats, covariances: Floats, dmeans: Floats, dcovariances: Floats,
    dZ: Floats, dd: Floats, dH: Floats, dvalues: Floats,
) -> None:  # fmt: skip
    """Add up the derivatives by the original rows and quotes, from what the filter made of the new."""
    m = len(size)
    new_row = 0
    precision = 1.0 / H[-1]
    x = local_vector(0.0, size)
    Pr = local_vector(0.0, size)
    z = local_vector(0.0, size)
    V = local_matrix(0.0, size)
    PdP = local_matrix(0.0, size)
    for t in range(len(tails)):
        for q in range(starts[t], tails[t]):
            for i in range(m):
                dZ[rows[q], i] += new_dZ[new_row, i]
            dd[rows[q]] += new_dd[new_row]
            dH[groups[q]] += new_dH[new_row]
            dvalues[q] = -new_dd[new_row]
            new_row += 1
        if tails[t] == starts[t + 1]:
            continue
        new_row += m
        for i in range(m):  # the smoothed mean x and covariance V, as in `Kalman.smooth`
            Pr[i] = 0.0
            for j in range(m):
                Pr[i] += covariances[t, i, j] * dmeans[t, j]
                total = 0.0
                for k in range(m):
                    total += covariances[t, i, k] * dcovariances[t, k, j]
                PdP[i, j] = total
            x[i] = means[t, i] + Pr[i]
        for i in range(m):
            for j in range(m):
                total = covariances[t, i, j] - Pr[i] * Pr[j]
                for k in range(m):
                    total += 2.0 * PdP[i, k] * covariances[t, k, j]
                V[i, j] = total * precision
        expected = 0.0  # the squared errors, over h
        for q in range(np.uintp(tails[t]), np.uintp(starts[t + 1])):
            row = np.uintp(rows[q])
            error = values[q] - d[row]
            for i in range(m):
                z[i] = Z[row, i]
                error -= z[i] * x[i]
            weight = error * precision
            expected += error * weight
            dd[row] += weight
            dvalues[q] = -weight
            for i in range(m):
                total = 0.0
                for j in range(m):
                    total += V[i, j] * z[j]
                expected += total * z[i]
                dZ[row, i] += weight * x[i] - total
        dH[-1] += 0.5 * precision * (expected - (starts[t + 1] - tails[t]))
