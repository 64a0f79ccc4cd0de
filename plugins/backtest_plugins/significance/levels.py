"""Where the built-in tests raise false alarms. The rules follow the first table of `make calibration`."""

_FEWEST_PERIODS = {
    "dm": 20,
    "modified_dm": 15,
    "encompassing": 8,
    "mcs_max": 15,
    "spa": 8,
    "reality_check": 8,
    "stepm": 8,
}
"""The n / h from which a test keeps its level when forecasts overlap."""
_NEED_NO_OVERLAP = {
    "gw_unconditional",
    "clark_west",
    "mincer_zarnowitz",
    "pesaran_timmermann",
    "fisher_exact",
}
_FEWEST_ORIGINS = {"mincer_zarnowitz": 100, "spa": 100, "stepm": 100}


def cries_wolf(test: str, n: int, span: int) -> bool:
    """Whether the built-in test of this name rejects a true hypothesis over about 8% of the time, at 5%.

    False for a test that it does not know.
    """
    if test == "mcs" or n < _FEWEST_ORIGINS.get(test, 0):
        return True
    if test in _NEED_NO_OVERLAP:
        return span > 1
    return n < span * _FEWEST_PERIODS.get(test, 0)
