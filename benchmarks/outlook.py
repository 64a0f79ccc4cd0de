"""The quarterly outlook after one more day's prices, beside the import of pandas."""

import shutil
import subprocess
import sys
from importlib.resources import files
from statistics import median

import pandas as pd

from timing import Row, command, timed

STUDY = (files("backtest_strategies") / "studies" / "outlook.toml").read_text()
OWN_CURVE = 'futures = { path = "curve.csv", calendar = "nymex-cl" }'
MOST = 4


def _import_pandas():
    subprocess.run([sys.executable, "-c", "import pandas"], check=True)


def outlook(bench):
    """On the bundled WTI curve as a user's CSV file: 36 contracts, daily, from 2007 to 2023."""
    folder = bench.folder / "outlook"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY.replace('dataset = "wti"', OWN_CURVE))
    curve = pd.read_csv(files("backtest_plugins") / "datasets" / "files" / "wti.csv.gz")
    ours = []
    imports = []
    for days_left in range(5, -1, -1):
        curve.iloc[: len(curve) - days_left].to_csv(folder / "curve.csv", index=False)
        ours.append(command("outlook", folder / "study.toml", "--out", folder / "out").seconds)
        imports.append(timed(_import_pandas)[0])
    seconds = median(ours[1:])  # the first starts from nothing
    ratio = seconds / median(imports)
    measured = f"{seconds:.2f} s against {median(imports):.2f} s"
    work = "The quarterly outlook after one more day, against importing pandas"
    yield Row(work, measured, f"{ratio:.1f} times", f"at most {MOST}", ratio <= MOST)
