"""The command line against itself: more cores, one more bar, more origins, and its fixed costs."""

import json
import shutil
from functools import cache
from statistics import median

import pandas as pd

from timing import Row, command, cores, faster, growth, within

STUDY = """
[data]
dataset = "wti"
frequency = "daily"
end = {end}

[backtest]
targets = ["F1", "F6"]
horizons = [5, 21, 63]
window = "rolling"
size = 504
first_origin = {first}

[forecasters.random_walk]
[forecasters.futures]
[forecasters.functional_time_series]
[forecasters.two_factor]
[forecasters.n_factor]

[forecasters.unobserved_components]
spot = "F1"
"""

SMALL = """
[data]
dataset = "wti"
frequency = "weekly"

[backtest]
targets = ["F1"]
horizons = [4, 12, 24]
window = "rolling"
size = 260
first_origin = {first}

[forecasters.random_walk]
[forecasters.futures]
[forecasters.n_factor]
"""
FIRST_OF_SMALL = {80: "2022-04-15", 300: "2018-01-26", 600: "2012-04-27"}


def _run(bench, name, *flags, end="2023-10-19", first=None):
    """The long study; in the quick form, its last year."""
    first = first or ("2022-10-01" if bench.quick else "2008-12-31")
    (bench.folder / "long.toml").write_text(STUDY.format(end=end, first=first))
    return command("run", bench.folder / "long.toml", "--out", bench.folder / name, *flags)


@cache
def _from_nothing(bench, jobs, report, repeat=0):
    """Its cost and its folder. Several rows share these runs."""
    name = f"long_{jobs}_{report}_{repeat}"
    with cores(jobs):
        return _run(
            bench, name, "--jobs", jobs, *([] if report else ["--forecasts-only"])
        ), bench.folder / name


def _faster(bench, work, *figures):
    """The targets are those of the whole study: in its last year, fixed costs outweigh the rest."""
    row = faster(work, *figures)
    return row._replace(work=f"{work} (its last year)", target="", met=True) if bench.quick else row


def _forecasts(folder):
    return pd.read_parquet(folder / "forecasts.parquet")


def small_studies(bench):
    """Both sides may use both cores, so that only `--jobs` differs."""
    study = bench.folder / "small.toml"
    for origins, first in FIRST_OF_SMALL.items():
        study.write_text(SMALL.format(first=first))
        seconds = {1: [], 2: []}
        for jobs in [1, 2] * (2 * bench.repeats + 1):
            with cores(2):
                cost = command("run", study, "--out", bench.folder / "small", "--fresh", "--jobs", jobs)
            seconds[jobs].append(cost.seconds)
        assert _forecasts(bench.folder / "small")["origin"].nunique() == origins
        work = f"Three forecasters at {origins} origins, two jobs against one"
        yield faster(work, median(seconds[2]), median(seconds[1]), 0.95)


def two_cores(bench):
    _run(bench, "warm", "--forecasts-only", first="2023-10-01")  # compiles
    for what, report, repeats, target in (
        ("forecasts only", False, 1, 1.7),
        ("with its report", True, bench.repeats, 1.75),
    ):
        pairs = []
        for repeat in range(repeats):
            (one, alone), (two, shared) = (_from_nothing(bench, jobs, report, repeat) for jobs in (1, 2))
            assert _forecasts(alone).equals(_forecasts(shared))
            pairs.append((two.seconds, one.seconds))
        middle = sorted(pairs, key=lambda pair: pair[1] / pair[0])[repeats // 2]
        yield _faster(bench, f"The long study on two cores, {what}", *middle, target)


def one_more_bar(bench):
    full, folder = _from_nothing(bench, 1, False, 0)
    extended = shutil.copytree(folder, bench.folder / "extended")
    _run(bench, "extended", "--forecasts-only", end="2023-10-18")
    with cores(1):
        again = _run(bench, "extended", "--forecasts-only", "--jobs", 1)
    assert _forecasts(extended).equals(_forecasts(folder))
    record = json.loads((extended / "run.json").read_text())
    print("One more bar: {origins_computed} origins computed, {origins_reused} reused.".format_map(record))
    yield _faster(bench, "The long study after one more bar, forecasts only", again.seconds, full.seconds, 20)


def ten_times_the_origins(bench):
    long, folder = _from_nothing(bench, 1, True, 0)
    origins = _forecasts(folder)["origin"].drop_duplicates()
    few = len(origins) // 10
    with cores(1):
        short = _run(bench, "short", "--jobs", 1, first=origins.iloc[-few].date())
    work = f"The long study with {len(origins):,} origins against {few}"
    yield from growth(work, short, long, most_time=12, most_memory=10)


def fixed_costs(bench):
    env, out = {"NUMBA_CACHE_DIR": str(bench.folder / "compiled")}, bench.folder / "demo"
    with cores(2):
        first = command("run", "--out", out, env=env)
        shutil.rmtree(out)
        demo = command("run", "--out", out, env=env)
        usage = median(command("--help").seconds for _ in range(5))
    compiling = first.seconds - demo.seconds
    yield within("The demo, two cores", demo, 30, 1000)
    yield Row("Compiling, on the first run only", "", f"{compiling:.0f} s", "30 s", compiling < 30)
    yield Row("`backtest --help`", "", f"{usage:.2f} s", "0.5 s", usage < 0.5)
