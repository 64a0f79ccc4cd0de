"""The built-in tests, by the names under which studies use them."""

from backtest_plugins.significance import changes, pairs, sets
from backtest_plugins.significance.base import CalibratedTest

TESTS: dict[str, type[CalibratedTest]] = {
    "fixed_smoothing_dm": pairs.FixedSmoothingDm,
    "dm": pairs.Dm,
    "modified_dm": pairs.ModifiedDm,
    "gw_unconditional": pairs.GwUnconditional,
    "gw_conditional": pairs.GwConditional,
    "fluctuation": pairs.Fluctuation,
    "clark_west": pairs.ClarkWest,
    "encompassing": pairs.Encompassing,
    "mincer_zarnowitz": changes.MincerZarnowitz,
    "pesaran_timmermann": changes.PesaranTimmermann,
    "fisher_exact": changes.FisherExact,
    "mcs": sets.Mcs,
    "mcs_max": sets.McsMax,
    "spa": sets.Spa,
    "reality_check": sets.RealityCheck,
    "stepm": sets.StepM,
    "fixed_smoothing_direction": changes.FixedSmoothingDirection,
    "fixed_smoothing_mz": changes.FixedSmoothingMz,
}


def is_oversized(use: str, origins: int, span: int) -> bool:
    """Whether a test at 5% rejects a true hypothesis over about 8% of the time. False for a plugin's."""
    return use in TESTS and not TESTS[use].needs.are_met(origins, span)
