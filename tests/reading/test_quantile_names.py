import pytest

from backtest.reading.levels import quantile_names


@pytest.mark.parametrize(
    ("low", "high", "model", "level"),
    [
        ("q10", "q90", "", 0.1), ("q05", "Q95", "", 0.05), ("q0.1", "q0.9", "", 0.1), ("0.1", "0.9", "", 0.1),
        ("0,25", "0,75", "", 0.25), ("2.5%", "97.5%", "", 0.025), ("q025", "q975", "", 0.025),
        ("p1", "P99", "", 0.01), ("quantile_0.05", "quantile_0.95", "", 0.05), ("X0.1", "X0.9", "", 0.1),
        ("10th percentile", "90th percentile", "", 0.1), ("lower_80", "upper_80", "", 0.1),
        ("Lo 95", "Hi 95", "", 0.025), ("80% lower", "80% upper", "", 0.1),
        ("ci95_low", "ci95_high", "", 0.025), ("10", "90", "", 0.1),
        ("lower_0.8", "upper_0.8", "", 0.1), ("lower_10", "upper_90", "", 0.1), ("lo-20", "hi-20", "", 0.4),
        ("lower bound 90%", "upper bound 90%", "", 0.05), ("Naive-lo-80", "Naive-hi-80", "Naive", 0.1),
        ("a-b-lo-99.5", "a-b-hi-99.5", "a-b", 0.0025), ("AR_2-q-10", "AR_2-q-90", "AR_2", 0.1),
        ("NHITS_ql0.1", "NHITS_ql0.9", "NHITS", 0.1), ("price_q0.100", "price_q0.900", "price", 0.1),
        ("A_0.1", "A_0.9", "A", 0.1), ("lower_80_A", "upper_80_A", "A", 0.1),
        ("yhat_lower", "yhat_upper", "yhat", None), ("low", "high", "", None),
    ],
)  # fmt: skip
def test_each_spelling(low, high, model, level):
    names = quantile_names([low, high, "forecast"])
    assert [(name.model, name.level) for name in names.values()] == [
        (model, level),
        (model, level and pytest.approx(1 - level)),
    ]


def test_models_and_quarters_are_no_quantiles():
    headers = ["SES_0.1", "AR_p12", "Q1", "q4", "2020 Q3", "MA12", "80", "q100", "Holt", "high", "hi_model"]
    assert not quantile_names(headers)
