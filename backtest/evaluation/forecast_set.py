"""One source of a report, and its forecasts under other names."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import pandas as pd

from backtest.api.description import MarketDescription, RunDescription
from backtest.store.tables import BY_FORECASTER, Tables


@dataclass(frozen=True, eq=False)
class ForecastSet:
    """A run, or a file of forecasts made elsewhere."""

    name: str
    tables: Tables
    description: RunDescription

    @property
    def is_run(self) -> bool:
        return self.description.kind != "outside"

    def data_end(self, target: str) -> pd.Timestamp:
        """The last day of the prices behind a target; NaT if that is unknown."""
        run = self.description
        market = run.targets[target].market if target in run.targets else ""
        span = run.markets[market].span if market else run.span
        return pd.Timestamp(span.last if span else None)

    def without_combinations(self, labels: Collection[str]) -> "ForecastSet":
        """Without the stored combinations of these labels, which are to be made again."""
        kept = {
            label: forecaster
            for label, forecaster in self.description.forecasters.items()
            if label not in labels or forecaster.role != "combination"
        }
        tables = {}
        for name in BY_FORECASTER:
            rows = getattr(self.tables, name)
            tables[name] = rows[rows["forecaster"].isin(kept)]
        return ForecastSet(
            self.name, replace(self.tables, **tables), replace(self.description, forecasters=kept)
        )

    def with_prefix(self, prefix: str) -> "ForecastSet":
        """With `PREFIX.` in front of each label."""
        run = self.description
        tables = {}
        for name in BY_FORECASTER:
            rows = getattr(self.tables, name)
            tables[name] = rows.assign(forecaster=f"{prefix}." + rows["forecaster"])
        benchmarks = tuple(f"{prefix}.{label}" for label in run.evaluation.benchmarks)
        renamed = replace(
            run,
            forecasters={f"{prefix}.{label}": forecaster for label, forecaster in run.forecasters.items()},
            evaluation=run.evaluation.model_copy(update={"benchmarks": benchmarks}),
            outlook_forecaster=f"{prefix}.{run.outlook_forecaster}" if run.outlook_forecaster else "",
            tracebacks=tuple(
                replace(failure, forecaster=f"{prefix}.{failure.forecaster}") for failure in run.tracebacks
            ),
            accounts=tuple(line.at(prefix) for line in run.accounts),
        )
        return ForecastSet(self.name, replace(self.tables, **tables), renamed)

    def as_market(self, market: str) -> "ForecastSet":
        """A run of a study without `[markets]`, as if it had named its market."""
        run = self.description
        assert run.span
        tables = {}
        for name, rows in vars(self.tables).items():
            if "target" in rows:
                tables[name] = rows.assign(target=f"{market}." + rows["target"])
            else:
                tables[name] = rows.assign(market=market)
        described = MarketDescription(
            title=run.study["data"].get("title", market),
            unit=next((target.unit for target in run.targets.values()), ""),
            fingerprint=run.fingerprint,
            span=run.span,
        )
        renamed = replace(
            run,
            markets={market: described},
            targets={
                f"{market}.{name}": replace(target, market=market) for name, target in run.targets.items()
            },
            tracebacks=tuple(replace(failure, market=market) for failure in run.tracebacks),
            accounts=tuple(line.at(market) for line in run.accounts),
            data_notices=tuple(notice.at(market) for notice in run.data_notices),
        )
        return ForecastSet(self.name, Tables(**tables), renamed)
