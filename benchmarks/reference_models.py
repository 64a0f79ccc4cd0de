"""The state-space models written for statsmodels, from the papers and with none of the product's code.

The benchmarks time them, and the tests compare likelihoods and states with them.
"""

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel


def start_before_the_first_bar(model, mean, variance, transition, intercept, noise):
    """statsmodels starts at the first bar, so the prior is predicted once."""
    model["transition"], model["state_cov"], model["state_intercept"] = transition, noise, intercept[:, None]
    model.ssm.initialize_known(transition @ mean + intercept, variance * transition @ transition.T + noise)


class Jin(MLEModel):
    """Parameters: rho1, rho2, rho_rp; the Cholesky factor of the shocks to trend and cycle; sigma_rp;
    k + 1 standard deviations of noise; k mu; k - 1 beta."""

    def __init__(self, prices, leads):
        super().__init__(prices, k_states=4)
        self.leads, self.level = leads, np.nanmean(prices[:, 0])
        self["selection"] = np.eye(4)

    def transform_params(self, free):
        first, second, premium = free[:3] / np.sqrt(1 + free[:3] ** 2)
        return np.array([first * (1 - second), second, premium, *free[3:]])

    def untransform_params(self, params):
        partial = np.clip([params[0] / (1 - params[1]), params[1], params[2]], -1 + 1e-9, 1 - 1e-9)
        return np.array([*(partial / np.sqrt(1 - partial**2)), *params[3:]])

    def update(self, params, **kwargs):
        p, k = super().update(params, **kwargs), len(self.leads) - 1
        cycle = np.array([[p[0], p[1]], [1, 0]])
        transition, shocks = np.zeros((2, 4, 4), p.dtype)
        transition[0, 0], transition[1:3, 1:3], transition[3, 3] = 1, cycle, p[2]
        shocks[0, 0], shocks[1, 0], shocks[1, 1], shocks[3, 3] = p[3:7]
        betas = [0, 1, *p[8 + 2 * k :]]
        self["design"] = np.array(
            [[1, *np.linalg.matrix_power(cycle, lead)[0], beta] for lead, beta in zip(self.leads, betas)]
        )
        self["obs_cov"] = np.diag(p[7 : 8 + k] ** 2)
        self["obs_intercept"] = np.array([0, *p[8 + k : 8 + 2 * k]])[:, None]
        mean = np.array([self.level, 0, 0, 0])
        start_before_the_first_bar(self, mean, 100.0, transition, np.zeros(4), shocks @ shocks.T)


def jin_params(named, contracts):
    """`Jin`'s parameters from the product's names."""
    across = named["cov_tau_c"] / named["sigma_tau"]
    own = np.sqrt(max(named["sigma_c"] ** 2 - across**2, 0))
    return np.array(
        [named["rho1"], named["rho2"], named["rho_rp"], named["sigma_tau"], across, own, named["sigma_rp"]]
        + [named["sigma_spot"], *(named[f"sigma_F{n}"] for n in contracts)]
        + [named[f"mu_F{n}"] for n in contracts]
        + [named[f"beta_F{n}"] for n in contracts[1:]]
    )


def integral(rate, years):
    """Of exp(-rate t), from 0 to `years`."""
    return years + 0 * rate if abs(rate) < 1e-10 else -np.expm1(-rate * years) / rate


def factor_params(factors):
    """`Factors`' parameters from those of the product's `n_factor`."""
    lower = np.linalg.cholesky(factors.covariance)[np.tril_indices(len(factors.kappa))]
    gaps = np.log(np.diff(factors.kappa))
    return np.concatenate([gaps, factors.drift[:1], factors.neutral_drift, lower, np.log(factors.noise) / 2])


class Factors(MLEModel):
    """Log futures prices as a sum of Gaussian factors, the slowest first.

    As an `n_factor` model, its parameters are the logs of the gaps between kappas, the drift, the
    risk-neutral drifts, the Cholesky factor of the covariance and the log of the noise.
    """

    def __init__(self, log_prices, maturities, factors, dt):
        super().__init__(log_prices, k_states=factors)
        self.dt, self.mean = dt, np.array([np.nanmean(log_prices[0])] + [0.0] * (factors - 1))
        self.years, places = np.unique(np.nan_to_num(maturities), return_inverse=True)
        self.places = places.reshape(maturities.shape).T
        self["selection"] = np.eye(factors)
        self.ssm.filter_univariate = True  # statsmodels' quickest filter for a wide panel

    def set_system(self, kappa, mu, neutral, covariance, noise):
        each = range(self.k_states)
        offset = sum(neutral[i] * integral(kappa[i], self.years) for i in each) + 0.5 * sum(
            covariance[i, j] * integral(kappa[i] + kappa[j], self.years) for i in each for j in each
        )
        self["design"] = np.exp(-kappa[:, None] * self.years)[:, self.places].transpose(1, 0, 2)
        self["obs_intercept"], self["obs_cov"] = offset[self.places], np.diag(noise**2)
        shocks = covariance * np.array([[integral(kappa[i] + kappa[j], self.dt) for j in each] for i in each])
        drift = np.array([mu * integral(kappa[0], self.dt)] + [0.0] * (self.k_states - 1))
        start_before_the_first_bar(self, self.mean, 1.0, np.diag(np.exp(-kappa * self.dt)), drift, shocks)

    def update(self, params, **kwargs):
        p, n = super().update(params, **kwargs), self.k_states
        lower = np.zeros((n, n), p.dtype)
        lower[np.tril_indices(n)] = p[2 * n : -1]
        kappa = np.append(0, np.exp(p[: n - 1]).cumsum())
        self.set_system(kappa, p[n - 1], p[n : 2 * n], lower @ lower.T, np.full(self.k_endog, np.exp(p[-1])))
