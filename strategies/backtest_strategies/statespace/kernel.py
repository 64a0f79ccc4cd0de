"""The compiled Kalman recursions. `system.py` names the matrices and is the way in.

Quotes are absorbed one at a time (Koopman and Durbin, 2000), so a ragged panel needs no inverse and a
measurement variance may be zero. `size` is the state's and `width` the number of systems filtered at once:
the last axis of every array of floats but `values` (see `lanes.py`).

Letters are those of Durbin and Koopman: a and P are the state's mean and covariance, v is a quote's
innovation and F its variance. A leading d marks the log-likelihood's derivative by what follows.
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
    T = in_lanes(T, size, width)
    c = in_lanes(c, size, width)
    Q = in_lanes(Q, size, width)
    Z = in_lanes(Z, size, width)
    d = in_lanes(d, size, width)
    H = in_lanes(H, size, width)
    means = in_lanes(means, size, width)
    covariances = in_lanes(covariances, size, width)
    gains = in_lanes(gains, size, width)
    precisions = in_lanes(precisions, size, width)
    innovations = in_lanes(innovations, size, width)
    m = len(size)
    zeros = repeated(0.0, width)
    ones = repeated(1.0, width)
    a = local_vector(zeros, size)
    before = local_vector(zeros, size)
    Pz = local_vector(zeros, size)
    P = local_matrix(zeros, size)
    TP = local_matrix(zeros, size)
    for i in range(m):
        a[i] = means[0, i]
        for j in range(m):
            P[i, j] = covariances[0, i, j]
    misfit = zeros
    product = ones  # of the precisions: a logarithm for each would cost more than the rest
    settled = False
    source = 0
    for t in range(len(starts) - 1):
        first = starts[t]
        end = starts[t + 1]
        shift = first - starts[source]
        same_rows = t > 0 and end - first == starts[source + 1] - starts[source]
        q = first
        while same_rows and q < end:
            same_rows = rows[q] == rows[q - shift]
            q = q + 1

        if not (settled and same_rows):
            for i in range(m):
                for j in range(m):
                    total = zeros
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
            total_precision = zeros
            for q in range(first, end):
                row = rows[q]
                F = H[row]
                for i in range(m):
                    total = zeros
                    for j in range(m):
                        total += P[i, j] * Z[row, j]
                    Pz[i] = total
                    F += total * Z[row, i]
                precisions[q] = inverse = 1.0 / F
                total_precision += inverse
                for i in range(m):
                    gains[q, i] = gain = Pz[i] * inverse
                    for j in range(m):
                        if j <= i:
                            P[i, j] = P[j, i] = P[i, j] - gain * Pz[j]
            movement = zeros
            for i in range(m):
                for j in range(m):
                    covariances[t + 1, i, j] = P[i, j]
                    if same_rows and j <= i:
                        change = (P[i, j] - covariances[source + 1, i, j]) * total_precision
                        movement += change * change
            settled = same_rows and end > first and movement < steady * steady
            source = t
            shift = 0
        sources[t] = source

        for i in range(m):
            before[i] = a[i]
        for i in range(m):
            total = c[i]
            for j in range(m):
                total += T[i, j] * before[j]
            a[i] = total
        for q in range(first, end):
            row = rows[q]
            source_quote = q - shift
            v = values[q] - d[row]
            for i in range(m):
                v -= Z[row, i] * a[i]
            innovations[q] = v
            for i in range(m):
                a[i] += gains[source_quote, i] * v
            misfit += v * v * precisions[source_quote]
            product *= precisions[source_quote]
            if not 1e-100 < product < 1e100:  # in any lane; a negative F leaves NaN
                misfit = misfit - log(product)
                product = ones
        for i in range(m):
            means[t + 1, i] = a[i]
    in_lanes(loglik, size, width)[0] = -0.5 * (misfit - log(product) + len(values) * np.log(2 * np.pi))


@compiled
def backward(
    size: Size, width: Size, starts: Ints, rows: Ints, T: Floats, Z: Floats,
    means: Floats, covariances: Floats, sources: Ints, gains: Floats, precisions: Floats,
    innovations: Floats, dT: Floats, dc: Floats, dQ: Floats, dZ: Floats, dd: Floats, dH: Floats,
    pending_Pz: Floats, pending_F: Floats, dmeans: Floats, dcovariances: Floats,
) -> None:  # fmt: skip
    """Add the log-likelihood's derivatives to `dT` ... `dH`, by running `forward` in reverse.

    `dmeans` and `dcovariances`, unless empty, receive the derivatives by each bar's filtered state, from
    which the smoother follows. `pending_Pz` and `pending_F` (a row for each quote of a bar) start and end
    as zeros. They gather the derivatives by shared gains, until the bar that computed them.
    """
    keeps_states = len(dmeans) > 0
    T = in_lanes(T, size, width)
    Z = in_lanes(Z, size, width)
    pending_Pz = in_lanes(pending_Pz, size, width)
    pending_F = in_lanes(pending_F, size, width)
    dmeans = in_lanes(dmeans, size, width)
    dcovariances = in_lanes(dcovariances, size, width)
    dT = in_lanes(dT, size, width)
    dc = in_lanes(dc, size, width)
    dQ = in_lanes(dQ, size, width)
    dZ = in_lanes(dZ, size, width)
    dd = in_lanes(dd, size, width)
    dH = in_lanes(dH, size, width)
    means = in_lanes(means, size, width)
    covariances = in_lanes(covariances, size, width)
    gains = in_lanes(gains, size, width)
    precisions = in_lanes(precisions, size, width)
    innovations = in_lanes(innovations, size, width)
    m = len(size)
    zeros = repeated(0.0, width)
    a = local_vector(zeros, size)
    da = local_vector(zeros, size)
    after = local_vector(zeros, size)
    P = local_matrix(zeros, size)
    dP = local_matrix(zeros, size)
    dPT = local_matrix(zeros, size)
    dPz = local_vector(zeros, size)
    for t in range(len(starts) - 2, -1, -1):
        first = starts[t]
        end = starts[t + 1]
        source = sources[t]
        shift = first - starts[source]
        if keeps_states:
            for i in range(m):
                dmeans[t, i] = da[i]
                for j in range(m):
                    dcovariances[t, i, j] = dP[i, j]

        for i in range(m):
            a[i] = means[t + 1, i]
        for q in range(end - 1, first - 1, -1):
            row = rows[q]
            source_quote = q - shift
            v = innovations[q]
            weight = v * precisions[source_quote]
            along_gain = zeros
            for i in range(m):
                along_gain += da[i] * gains[source_quote, i]
            dv = along_gain - weight
            pending_F[q - first] += weight * (0.5 * weight - along_gain) - 0.5 * precisions[source_quote]
            dd[row] -= dv
            for i in range(m):
                a[i] -= gains[source_quote, i] * v
                pending_Pz[q - first, i] += da[i] * weight
                dZ[row, i] -= dv * a[i]
                da[i] -= dv * Z[row, i]
        for i in range(m):
            after[i] = da[i]
            dc[i] += da[i]
        for i in range(m):
            total = zeros
            mean = means[t, i]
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
            row = rows[q]
            F = 1.0 / precisions[q]
            dF = pending_F[q - first]
            for i in range(m):
                a[i] = gains[q, i]
            for i in range(m):
                total = zeros
                for j in range(m):
                    total += dP[i, j] * a[j]
                dF += total * a[i]
                dPz[i] = pending_Pz[q - first, i] - 2.0 * total
            for i in range(m):
                pending_Pz[q - first, i] = zeros
            pending_F[q - first] = zeros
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
                total = zeros
                for k in range(m):
                    total += dP[i, k] * T[k, j]
                dPT[i, j] = total
        for i in range(m):
            for j in range(m):
                total = zeros
                for k in range(m):
                    total += dPT[i, k] * covariances[earlier, k, j]
                dT[i, j] += 2.0 * total
        for i in range(m):
            for j in range(m):
                if j <= i:
                    total = zeros
                    for k in range(m):
                        total += T[k, i] * dPT[k, j]
                    dP[i, j] = dP[j, i] = total
