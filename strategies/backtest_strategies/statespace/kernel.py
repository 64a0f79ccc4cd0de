"""The compiled Kalman recursions. `system.py` names the matrices and is the way in.

Quotes are absorbed one at a time (Koopman and Durbin, 2000), so a ragged panel needs no inverse and a
measurement variance may be zero. `size` is the state's and `width` the number of systems filtered at once:
the last axis of every array of floats but `values` (see `lanes.py`).
"""

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints, Size
from backtest_strategies.statespace.lanes import in_lanes, local_matrix, local_vector, log, repeated


@compiled
def forward(
    size: Size, width: Size, starts: Ints, rows: Ints, values: Floats,
    T: Floats, c: Floats, Q: Floats, Z: Floats, d: Floats, H: Floats,
    means: Floats, covariances: Floats, sources: Ints, gains: Floats, precisions: Floats,
    innovations: Floats, loglik: Floats, steady: float,
) -> None:  # fmt: skip
    """Filter from `means[0]` and `covariances[0]`. `loglik[0]` is not finite for a system that fails.

    Bar t leaves its state at t + 1. Each quote leaves its innovation, gain P z / F and precision 1 / F.
    Once the covariance moves by less than about `steady` times the least F, bars with the same rows share
    the covariance and gains of bar `sources[t]`.
    """
    T, c, Q = in_lanes(T, size, width), in_lanes(c, size, width), in_lanes(Q, size, width)
    Z, d, H = in_lanes(Z, size, width), in_lanes(d, size, width), in_lanes(H, size, width)
    means, covariances = in_lanes(means, size, width), in_lanes(covariances, size, width)
    gains, precisions = in_lanes(gains, size, width), in_lanes(precisions, size, width)
    innovations = in_lanes(innovations, size, width)
    m, zero, one = len(size), repeated(0.0, width), repeated(1.0, width)
    a, before, Pz = local_vector(zero, size), local_vector(zero, size), local_vector(zero, size)
    P, TP = local_matrix(zero, size), local_matrix(zero, size)
    for i in range(m):
        a[i] = means[0, i]
        for j in range(m):
            P[i, j] = covariances[0, i, j]
    misfit, product = zero, one  # of the precisions: a logarithm for each would cost more than the rest
    settled, source = False, 0
    for t in range(len(starts) - 1):
        first, end = starts[t], starts[t + 1]
        shift = first - starts[source]
        same = t > 0 and end - first == starts[source + 1] - starts[source]
        q = first
        while same and q < end:
            same, q = rows[q] == rows[q - shift], q + 1

        if not (settled and same):
            for i in range(m):
                for j in range(m):
                    total = zero
                    for k in range(m):
                        total += T[i, k] * P[k, j]
                    TP[i, j] = total
            for i in range(m):
                for j in range(m):
                    if j <= i:
                        total = Q[i, j]
                        for k in range(m):
                            total += TP[i, k] * T[j, k]
                        P[i, j] = P[j, i] = total
            sharpness = zero
            for q in range(first, end):
                row = rows[q]
                F = H[row]
                for i in range(m):
                    total = zero
                    for j in range(m):
                        total += P[i, j] * Z[row, j]
                    Pz[i] = total
                    F += total * Z[row, i]
                precisions[q] = inverse = 1.0 / F
                sharpness += inverse
                for i in range(m):
                    gains[q, i] = gain = Pz[i] * inverse
                    for j in range(m):
                        if j <= i:
                            P[i, j] = P[j, i] = P[i, j] - gain * Pz[j]
            moved = zero
            for i in range(m):
                for j in range(m):
                    covariances[t + 1, i, j] = P[i, j]
                    if same and j <= i:
                        change = (P[i, j] - covariances[source + 1, i, j]) * sharpness
                        moved += change * change
            settled = same and end > first and moved < steady * steady
            source, shift = t, 0
        sources[t] = source

        for i in range(m):
            before[i] = a[i]
        for i in range(m):
            total = c[i]
            for j in range(m):
                total += T[i, j] * before[j]
            a[i] = total
        for q in range(first, end):
            row, g = rows[q], q - shift
            v = values[q] - d[row]
            for i in range(m):
                v -= Z[row, i] * a[i]
            innovations[q] = v
            for i in range(m):
                a[i] += gains[g, i] * v
            misfit += v * v * precisions[g]
            product *= precisions[g]
            if not 1e-100 < product < 1e100:  # in any lane; a negative F leaves NaN
                misfit, product = misfit - log(product), one
        for i in range(m):
            means[t + 1, i] = a[i]
    in_lanes(loglik, size, width)[0] = -0.5 * (misfit - log(product) + len(values) * np.log(2 * np.pi))


@compiled
def backward(
    size: Size, width: Size, starts: Ints, rows: Ints, T: Floats, Z: Floats,
    means: Floats, covariances: Floats, sources: Ints, gains: Floats, precisions: Floats,
    innovations: Floats, dT: Floats, dc: Floats, dQ: Floats, dZ: Floats, dd: Floats, dH: Floats,
    owed_Pz: Floats, owed_F: Floats, dmeans: Floats, dcovariances: Floats,
) -> None:  # fmt: skip
    """Add the log-likelihood's derivatives to `dT` ... `dH`, by running `forward` in reverse.

    `dmeans` and `dcovariances`, unless empty, receive the derivatives by each bar's filtered state, from
    which the smoother follows. `owed_Pz` and `owed_F` (a row for each quote of a bar) start and end as
    zeros. They gather the derivatives by shared gains, until the bar that computed them.
    """
    keep = len(dmeans) > 0
    T, Z = in_lanes(T, size, width), in_lanes(Z, size, width)
    owed_Pz, owed_F = in_lanes(owed_Pz, size, width), in_lanes(owed_F, size, width)
    dmeans, dcovariances = in_lanes(dmeans, size, width), in_lanes(dcovariances, size, width)
    dT, dc, dQ = in_lanes(dT, size, width), in_lanes(dc, size, width), in_lanes(dQ, size, width)
    dZ, dd, dH = in_lanes(dZ, size, width), in_lanes(dd, size, width), in_lanes(dH, size, width)
    means, covariances = in_lanes(means, size, width), in_lanes(covariances, size, width)
    gains, precisions = in_lanes(gains, size, width), in_lanes(precisions, size, width)
    innovations = in_lanes(innovations, size, width)
    m, zero = len(size), repeated(0.0, width)
    a, da, after = local_vector(zero, size), local_vector(zero, size), local_vector(zero, size)
    P, dP, dPT = local_matrix(zero, size), local_matrix(zero, size), local_matrix(zero, size)
    dPz = local_vector(zero, size)
    for t in range(len(starts) - 2, -1, -1):
        first, end, source = starts[t], starts[t + 1], sources[t]
        shift = first - starts[source]
        if keep:
            for i in range(m):
                dmeans[t, i] = da[i]
                for j in range(m):
                    dcovariances[t, i, j] = dP[i, j]

        for i in range(m):
            a[i] = means[t + 1, i]
        for q in range(end - 1, first - 1, -1):
            row, g, v = rows[q], q - shift, innovations[q]
            weight, s = v * precisions[g], zero
            for i in range(m):
                s += da[i] * gains[g, i]
            dv = s - weight
            owed_F[q - first] += weight * (0.5 * weight - s) - 0.5 * precisions[g]
            dd[row] -= dv
            for i in range(m):
                a[i] -= gains[g, i] * v
                owed_Pz[q - first, i] += da[i] * weight
                dZ[row, i] -= dv * a[i]
                da[i] -= dv * Z[row, i]
        for i in range(m):
            after[i] = da[i]
            dc[i] += da[i]
        for i in range(m):
            total, mean = zero, means[t, i]
            for j in range(m):
                dT[j, i] += after[j] * mean
                total += T[j, i] * after[j]
            da[i] = total
        if source != t:
            continue

        for i in range(m):
            for j in range(m):
                P[i, j] = covariances[t + 1, i, j]
        for q in range(end - 1, first - 1, -1):
            row, F, dF = rows[q], 1.0 / precisions[q], owed_F[q - first]
            for i in range(m):
                a[i] = gains[q, i]
            for i in range(m):
                total = zero
                for j in range(m):
                    total += dP[i, j] * a[j]
                dF += total * a[i]
                dPz[i] = owed_Pz[q - first, i] - 2.0 * total
            for i in range(m):
                owed_Pz[q - first, i] = zero
            owed_F[q - first] = zero
            dH[row] += dF
            for i in range(m):
                dPz[i] += dF * Z[row, i]
            for i in range(m):
                for j in range(m):
                    if j <= i:
                        P[i, j] = P[j, i] = P[i, j] + F * a[i] * a[j]
                        dP[i, j] = dP[j, i] = dP[i, j] + 0.5 * (dPz[i] * Z[row, j] + dPz[j] * Z[row, i])
            for i in range(m):
                total = dF * F * a[i]
                for j in range(m):
                    total += P[i, j] * dPz[j]
                dZ[row, i] += total
        earlier = sources[t - 1] + 1 if t else 0
        for i in range(m):
            for j in range(m):
                dQ[i, j] += dP[i, j]
                total = zero
                for k in range(m):
                    total += dP[i, k] * T[k, j]
                dPT[i, j] = total
        for i in range(m):
            for j in range(m):
                total = zero
                for k in range(m):
                    total += dPT[i, k] * covariances[earlier, k, j]
                dT[i, j] += 2.0 * total
        for i in range(m):
            for j in range(m):
                if j <= i:
                    total = zero
                    for k in range(m):
                        total += T[k, i] * dPT[k, j]
                    dP[i, j] = dP[j, i] = total
