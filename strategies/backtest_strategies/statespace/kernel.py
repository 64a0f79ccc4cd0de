"""The compiled Kalman recursions. `system.py` names the matrices and is the way in.

Quotes are absorbed one at a time (Koopman and Durbin, 2000), so a ragged panel needs no inverse and a
measurement variance may be zero. `unit` is a tuple as long as the state: its length is known to the
compiler, which unrolls the loops over it.
"""

import numpy as np
from numpy.typing import NDArray

from backtest import Floats
from backtest_strategies.compiled import compiled

Ints = NDArray[np.int64]


@compiled
def forward(
    unit: tuple[int, ...], starts: Ints, rows: Ints, values: Floats, steady: float,
    T: Floats, c: Floats, Q: Floats, Z: Floats, d: Floats, H: Floats,
    means: Floats, covariances: Floats, sources: Ints, gains: Floats, scratch: Floats,
) -> float:  # fmt: skip
    """Filter from `means[0]` and `covariances[0]`, and return the log-likelihood.

    Bar t leaves its state at t + 1. Each quote leaves P z, 1/F and its innovation in `gains`. Once the
    covariance moves by less than `steady` times the least F, bars with the same rows share the gains of
    bar `sources[t]`.
    """
    m = len(unit)
    misfit, log_det, det = 0.0, 0.0, 1.0
    settled, source = False, 0
    for t in range(len(starts) - 1):
        first, end = starts[t], starts[t + 1]
        shift = first - starts[source]
        same = t > 0 and end - first == starts[source + 1] - starts[source]
        if same:
            for q in range(first, end):
                same &= rows[q] == rows[q - shift]
        frozen = settled and same
        for i in range(m):
            total = c[i]
            for j in range(m):
                total += T[i, j] * means[t, j]
            means[t + 1, i] = total
        if not frozen:
            for i in range(m):
                for j in range(m):
                    total = 0.0
                    for k in range(m):
                        total += T[i, k] * covariances[source + (t > 0), k, j]
                    scratch[i, j] = total
            for i in range(m):
                for j in range(i + 1):
                    total = Q[i, j]
                    for k in range(m):
                        total += scratch[i, k] * T[j, k]
                    covariances[t + 1, i, j] = covariances[t + 1, j, i] = total
            shift = 0
        least = np.inf
        for q in range(first, end):
            row, g = rows[q], q - shift
            if not frozen:
                F = H[row]
                for i in range(m):
                    total = 0.0
                    for j in range(m):
                        total += covariances[t + 1, i, j] * Z[row, j]
                    gains[q, i] = total
                    F += total * Z[row, i]
                if not F > 0.0:
                    return -np.inf
                least = min(least, F)
                gains[q, m] = inverse = 1.0 / F
                for i in range(m):
                    weight = gains[q, i] * inverse
                    for j in range(i + 1):
                        total = covariances[t + 1, i, j] - weight * gains[q, j]
                        covariances[t + 1, i, j] = covariances[t + 1, j, i] = total
            v = values[q] - d[row]
            for i in range(m):
                v -= Z[row, i] * means[t + 1, i]
            gains[q, m + 1] = v
            weight = v * gains[g, m]
            for i in range(m):
                means[t + 1, i] += gains[g, i] * weight
            misfit += v * weight
            det *= gains[g, m]  # a logarithm for each quote would cost as much as all the rest
            if not 1e-100 < det < 1e100:
                log_det -= np.log(det)
                det = 1.0
        if not frozen:
            settled = same and end > first
            if settled:
                for i in range(m):
                    for j in range(i + 1):
                        change = covariances[t + 1, i, j] - covariances[source + 1, i, j]
                        settled &= abs(change) < steady * least
            source = t
        sources[t] = source
    return float(-0.5 * (misfit + log_det - np.log(det) + len(values) * np.log(2 * np.pi)))


@compiled
def backward(
    unit: tuple[int, ...], starts: Ints, rows: Ints, T: Floats, Z: Floats,
    means: Floats, covariances: Floats, sources: Ints, gains: Floats,
    dT: Floats, dc: Floats, dQ: Floats, dZ: Floats, dd: Floats, dH: Floats,
    work: Floats, shared: Floats, trail: Floats,
) -> None:  # fmt: skip
    """Add the log-likelihood's derivatives to `dT` ... `dH`, by running `forward` in reverse.

    `trail`, unless empty, receives each bar's derivatives by its filtered covariance and (last row) mean,
    from which the smoother follows. `work` (4, m + 1, m) and `shared` (quotes a bar, m + 1) start as zeros.
    """
    m = len(unit)
    dP, P, A, B = work[0], work[1], work[2], work[3]
    da, a, dM, carried = dP[m], P[m], A[m], B[m]
    for t in range(len(starts) - 2, -1, -1):
        first, source = starts[t], sources[t]
        shift, frozen = first - starts[source], source != t
        if len(trail):
            for i in range(m + 1):
                for j in range(m):
                    trail[t, i, j] = dP[i, j]
        for i in range(m):
            a[i] = means[t + 1, i]
            if not frozen:
                for j in range(m):
                    P[i, j] = covariances[t + 1, i, j]
        for q in range(starts[t + 1] - 1, first - 1, -1):
            row, g, place = rows[q], q - shift, q - first
            inverse, v = gains[g, m], gains[q, m + 1]
            weight, s = v * inverse, 0.0
            for i in range(m):
                s += da[i] * gains[g, i]
            dv = (s - v) * inverse
            dF = shared[place, m] + (weight * (0.5 * v - s) - 0.5) * inverse
            dd[row] -= dv
            for i in range(m):
                a[i] -= gains[g, i] * weight
                shared[place, i] += da[i] * weight
                dZ[row, i] -= dv * a[i]
                da[i] -= dv * Z[row, i]
            if frozen:  # what the shared gain owes is settled at the bar that computed it
                shared[place, m] = dF
                continue
            for i in range(m):
                total = 0.0
                for j in range(m):
                    total += dP[i, j] * gains[q, j]
                total *= inverse
                dF += total * gains[q, i] * inverse
                dM[i] = shared[place, i] - 2 * total
                shared[place, i] = 0.0
            shared[place, m] = 0.0
            dH[row] += dF
            for i in range(m):
                dM[i] += dF * Z[row, i]
            for i in range(m):
                total, weight = dF * gains[q, i], gains[q, i] * inverse
                for j in range(m):
                    P[i, j] += weight * gains[q, j]
                    total += P[i, j] * dM[j]
                    dP[i, j] += 0.5 * (dM[i] * Z[row, j] + dM[j] * Z[row, i])
                dZ[row, i] += total
        for i in range(m):
            dc[i] += da[i]
            total = 0.0
            for j in range(m):
                dT[i, j] += da[i] * means[t, j]
                total += T[j, i] * da[j]
            carried[i] = total
        for i in range(m):
            da[i] = carried[i]
        if frozen:
            continue
        before = sources[t - 1] + 1 if t else 0
        for i in range(m):
            for j in range(m):
                dQ[i, j] += dP[i, j]
                total = 0.0
                for k in range(m):
                    total += dP[i, k] * T[k, j]
                A[i, j] = total
        for i in range(m):
            for j in range(m):
                total, weight = 0.0, 0.0
                for k in range(m):
                    total += A[i, k] * covariances[before, k, j]
                    weight += T[k, i] * A[k, j]
                dT[i, j] += 2 * total
                dP[i, j] = weight
