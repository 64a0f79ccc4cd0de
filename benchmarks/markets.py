"""The nine markets on which `recommended` and the intervals are measured."""

import os
from pathlib import Path

BUNDLED = ("wti", "brent", "heating_oil", "gasoline", "natural_gas")
FILES = {"early_gas": "natural_gas", "corn": "corn", "soybeans": "soybeans", "wheat": "wheat"}
"""By market, its file of every contract in `data/markets/` of the reference folder."""


def markets():
    """A study's `[markets]` table. Without `BACKTEST_REFERENCE`, the five bundled markets alone."""
    tables = {name: {"dataset": name} for name in BUNDLED}
    if not (reference := os.environ.get("BACKTEST_REFERENCE")):
        print(f"Skipped {', '.join(FILES)}: they need the reference data. See CONTRIBUTING.md.")
        return tables
    folder = Path(reference).absolute() / "data" / "markets"
    return tables | {name: {"futures": {"path": folder / f"{file}.csv.gz"}} for name, file in FILES.items()}
