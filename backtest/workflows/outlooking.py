"""`backtest outlook`."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.api.description import RunDescription
from backtest.api.outlook import Outlook
from backtest.data.settings import DataSettings
from backtest.engine.collect import volatility_table
from backtest.engine.jobs import Job
from backtest.engine.prepare import Design, add_benchmarks, make_design, make_jobs
from backtest.errors import InputError, counted, located
from backtest.evaluation.cautions import about_fits
from backtest.evaluation.training import about_training
from backtest.notices import by_market
from backtest.outlooks import tables as round_tables
from backtest.outlooks.choice import Choice, choose, installed_curve, is_curve, thresholds_by_target
from backtest.outlooks.prices import (
    about_hindsight,
    about_old_prices,
    about_other_prices,
    about_partial_curve,
    history,
    price_table,
)
from backtest.outlooks.published import publish_round, read_published
from backtest.reading.source import FileSettings
from backtest.store.folder import claim
from backtest.store.tables import Tables, write_csv
from backtest.study.study import Study, StudyLike, open_study
from backtest.targets.daily import daily_sum
from backtest.workers.pool import WorkerPool
from backtest.workflows.evaluating import (
    EvaluationPlan,
    call_reports,
    make_results,
    prepare_forecasts,
    with_verdict,
)
from backtest.workflows.forecasting import Effort, describe_run, make_forecasts, prune_blocks
from backtest.workflows.progress import in_notebook


def _day(as_of: object) -> date:
    if isinstance(as_of, datetime):
        return as_of.date()
    if isinstance(as_of, date):
        return as_of
    if isinstance(as_of, str | np.datetime64):
        with suppress(ValueError):
            return datetime.fromisoformat(str(as_of)).date()
    raise InputError(f"as_of (--as-of) should be a day such as 2024-06-14, not {as_of!r:.40}.")


def _all_data(study: Study) -> list[DataSettings]:
    return [study.settings.data, *study.settings.markets.values()]


def _with_ends(study: Study, ends: Sequence[date | None]) -> Study:
    """With another `end` for each of `_all_data`."""
    data, *markets = [table.model_copy(update={"end": end}) for table, end in zip(_all_data(study), ends)]
    changes = {"data": data, "markets": dict(zip(study.settings.markets, markets))}
    return replace(study, settings=study.settings.model_copy(update=changes))


@dataclass(frozen=True, eq=False)
class _Round:
    study: Study
    design: Design
    choice: Choice
    jobs: list[Job]
    thresholds: Mapping[str, Sequence[float]]
    prices: pd.DataFrame
    description: RunDescription
    evaluation: EvaluationPlan

    @property
    def origins(self) -> round_tables.Origins:
        return {target.definition.name: target.origins[-1] for target in self.design.targets}


def _before_first_round(study: Study, record: Path) -> Study:
    """A study may take its origins from its record. While that is empty, only this round is one."""
    settings = study.settings.backtest
    if not (settings and isinstance(settings.origins, FileSettings)):
        return study
    path = settings.origins.path
    is_record = isinstance(path, str | Path) and (study.base / path).resolve() == record.resolve()
    if not is_record or len(read_published(record)):
        return study
    changes = {"backtest": settings.model_copy(update={"origins": (date.min,)})}
    return replace(study, settings=study.settings.model_copy(update=changes))


def _plan_round(study: Study, as_of: date | None) -> _Round:
    entries = study.forecasters()
    design = make_design(study, forecasters=1, up_to_date=True)
    added = list(add_benchmarks(study, design, entries))
    curve = None if any(is_curve(entry) for entry in entries) else installed_curve(study)
    if curve:
        with suppress(InputError):  # there is no curve to read
            make_jobs(design, [curve])
            entries.append(curve)
            added.append(curve.label)
    choice = choose(study, entries, added)
    jobs, unserved = make_jobs(design, choice.forecasters)

    prices = price_table(design.targets, design.markets, as_of or date.today())
    # What became of earlier origins concerns only the track record, which states how many it rests on.
    notices = [*about_old_prices(prices), *study.registry.problems]
    if as_of:
        notices += about_hindsight(prices, _all_data(study), as_of)
    notices += by_market({name: about_partial_curve(market) for name, market in design.markets.items()})
    notices += by_market({name: market.notices for name, market in design.markets.items()})
    description = describe_run(study, design, choice.forecasters, added, unserved, notices)
    judging = {"benchmarks": (choice.benchmark,), "losses": ("squared",), "periods": {}}
    return _Round(
        study=study,
        design=design,
        choice=choice,
        jobs=jobs,
        thresholds=thresholds_by_target(study.settings.outlook, list(description.targets)),
        prices=prices,
        description=replace(description, kind="outlook"),
        evaluation=EvaluationPlan(
            settings=study.settings.evaluation.model_copy(update=judging),
            combinations=choice.combinations,
            metrics=(),
            tests=(),
            reports=study.evaluators("reports"),
            registry=study.registry,
            training_dates=study.training_dates(),
            outlook_forecaster=choice.label,
        ),
    )


def _paths(design: Design, curve: pd.DataFrame, previous: pd.DataFrame) -> pd.DataFrame:
    parts = []
    for target in design.targets:
        prices = history(target, design.markets)
        rows = {"target": target.definition.name, "line": "history", "date": prices.index}
        parts.append(pd.DataFrame(rows | {"value": prices.to_numpy()}))
    for line, forecasts in (("curve", curve), ("previous", previous)):
        if len(forecasts):
            parts.append(forecasts.assign(line=line, value=forecasts["forecast"]))
    columns = ["target", "line", "origin", "date", "value", "prices_of"]
    return pd.concat(parts, ignore_index=True).reindex(columns=columns)


def _outlook(planned: _Round, tables: Tables, run: RunDescription, record: Path) -> Outlook:
    chosen = planned.choice.label
    origins = planned.origins
    prepared = prepare_forecasts(tables, run, planned.evaluation)
    previous = round_tables.last_round(read_published(record), origins)
    notices = (
        *about_fits(tables.fits, run),
        *about_training(prepared.tables.forecasts, prepared.run),
        *about_other_prices(previous, planned.design.targets, planned.design.markets),
    )
    run = replace(prepared.run, evaluation_notices=notices)
    failures: list[str] = []
    backtest = make_results(replace(prepared, run=run), planned.evaluation, failures)
    backtest = with_verdict(backtest, planned.study.registry, failures)

    labels = list(dict.fromkeys([chosen, *run.labels]))
    forecasts = round_tables.forecast_table(prepared.cells, origins, labels, run)
    chosen_rows = forecasts[forecasts["forecaster"] == chosen]
    for target, origin in origins.items():
        if target not in set(chosen_rows["target"]):
            failures.append(f"{chosen} made no forecast of {target} on {origin}. The cautions say why.")
    unasked = [label for label in run.labels if run.forecasters[label].added and label != chosen]
    curve = forecasts[(forecasts["forecaster"] == run.curve) & (run.curve != chosen)]
    return Outlook(
        forecaster=chosen,
        forecasts=forecasts[~forecasts["forecaster"].isin(unasked)].reset_index(drop=True),
        probabilities=round_tables.probability_table(
            prepared.cells, origins, chosen, run, planned.thresholds, tables.quantiles
        ),
        revisions=round_tables.revision_table(chosen_rows, previous),
        prices=planned.prices,
        paths=_paths(planned.design, curve, previous),
        backtest=backtest,
        failures=failures,
        _view=planned.study.registry.view,
    )


def _live_targets(planned: _Round) -> list[str]:
    """Those of which the data hold no price after the round's, whatever `end` hides."""
    study = planned.study
    markets = planned.design.markets
    if any(table.end for table in _all_data(study)):
        markets = _with_ends(study, [None] * len(_all_data(study))).markets(filter(None, markets))
    newest = []
    for target in planned.design.targets:
        days, _ = daily_sum(target.definition, markets)
        newest.append(pd.Timestamp(days[-1]))
    return list(planned.prices.loc[planned.prices["date"] >= newest, "target"])


def _publish(outlook: Outlook, planned: _Round, record: Path, strict: bool) -> str:
    if outlook.failures:
        return "Not published, since the round is not whole."
    if strict and outlook.description.cautions:
        return (
            f"Not published, because of --strict and {counted(len(outlook.description.cautions), 'caution')}."
        )
    rows = outlook.forecasts[outlook.forecasts["forecaster"] == outlook.forecaster]
    prices = planned.prices.set_index("target")
    rows = rows.assign(
        prices_of=rows["target"].map(prices["until"]), latest_price=rows["target"].map(prices["price"])
    )
    return publish_round(record, rows, live=rows["target"].isin(_live_targets(planned)))


def outlook(
    study: StudyLike = "outlook",
    as_of: date | str | None = None,
    publish: bool = False,
    out: str | os.PathLike[str] | None = None,
    *,
    strict: bool = False,
    jobs: int | None = None,
    data_dir: str | os.PathLike[str] | None = None,
    offline: bool = False,
    progress: bool | None = None,
) -> Outlook:
    """Make one forecasting round, from the last bar that has prices.

    Args:
        study: As for `run`. Its `[outlook]` table chooses the forecaster, the thresholds and the record.
        as_of: Use the prices up to this day; by default all.
        publish: Append the chosen forecaster's rows to the record of published rounds.
        out: The folder for the page and tables, whose finished blocks are reused. Without it, only
            `publish` writes anything.
        strict: Publish only if there is no caution.
        jobs: The number of worker processes; by default one for each core.
        data_dir: Where relative paths start; by default the study's folder.
        offline: Use the archive and saved copies, and ask no source or address.
        progress: Show a progress bar; by default only in a notebook.

    Returns:
        The `forecasts`, `probabilities` and `revisions` of the round, as an `Outlook`.

    Examples:
        >>> first = backtest.outlook(study, as_of="2018-05-31", publish=True)
        >>> second = backtest.outlook(study, as_of="2018-07-31")
        >>> second.revisions["period"].tolist()
        ['2018-08-31']
    """
    opened = open_study(study, data_dir, offline)
    record = opened.home / opened.settings.outlook.published
    day = None if as_of is None else _day(as_of)
    place = opened.place
    if day:
        place = f"{place}, as of {day}"
        opened = _with_ends(opened, [min(table.end or day, day) for table in _all_data(opened)])
    with located(place):
        planned = _plan_round(_before_first_round(opened, record), day)
    shows_progress = in_notebook() if progress is None else progress

    with WorkerPool() as pool, claim(Path(out), "outlook") if out is not None else nullcontext() as folder:
        effort = Effort(pool=pool, jobs=jobs, progress=shows_progress)
        tables, run = make_forecasts(planned.design, planned.jobs, planned.description, folder, effort)
        tables = replace(tables, volatility=volatility_table(planned.design.targets, planned.design.markets))
        made = _outlook(planned, tables, run, record)
        if publish:
            made = replace(made, publication=_publish(made, planned, record, strict))
        if not folder:
            return made
        failures = list(made.failures)
        write_csv(made.backtest.inputs, folder.draft / "inputs.csv")
        call_reports(
            planned.evaluation.reports, lambda report: report.write_outlook(made, folder.draft), failures
        )
        folder.publish(made.description)
        prune_blocks(folder, planned.jobs)
    if failures == list(made.failures):  # the summary then reuses what was worked out for the page
        return made
    return replace(made, failures=failures)
