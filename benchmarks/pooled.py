"""The tables of docs/how-to/pooled.md, from the study on that page. It needs `[sklearn,pretrained]`.

Usage: python benchmarks/pooled.py FOLDER. The runs are kept there; times mean something only in a new folder.
"""

import re
import sys
from pathlib import Path
from time import process_time

import backtest

PAGE = Path(__file__).parents[1] / "docs" / "how-to" / "pooled.md"
SHARED_LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]


def study_of_the_page():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1], names)
    return names["study"]


def run_each(study, folder):
    """Each forecaster alone and in this process, for its CPU time."""
    study["backtest"]["engine"] = {"isolate": False}
    runs = []
    for label, table in study["forecasters"].items():
        runs.append(folder / label)
        began = process_time()
        backtest.run(study | {"forecasters": {label: table}}, out=runs[-1], forecasts_only=True, jobs=1)
        print(f"{label}: {process_time() - began:.1f} s of CPU")
    return runs


def ratios(rows):
    """By market and horizon, with a column for each forecaster: its mean loss over that of `futures`."""
    losses = rows.pivot_table(index=["target", "horizon"], columns="forecaster", values="value", sort=False)
    return losses.div(losses["futures"], axis=0)


def main(folder):
    results = backtest.report(*run_each(study_of_the_page(), folder), out=folder / "together", jobs=1)
    metrics = results.metrics.query("target != 'all'")
    losses = {
        "MSE": metrics.query("metric == 'mse'"),
        "pinball loss": metrics[(metrics["metric"] == "pinball") & metrics["level"].isin(SHARED_LEVELS)],
    }
    for name, rows in losses.items():
        for key in ("horizon", "target"):
            print(f"\n{name} by {key}\n{ratios(rows).groupby(key, sort=False).mean().T.round(3)}")
    coverage = metrics.query("metric == 'coverage' and level == 0.8")
    print("\ncoverage of the 80% band", coverage.groupby("forecaster")["value"].mean().round(3), sep="\n")
    print(results.verdict.query("target == 'all'").to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
