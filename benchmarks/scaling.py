"""The command line against itself: more cores, one more bar, more origins, and its fixed costs."""

import json
import shutil
from statistics import median

import pandas as pd

from timing import Row, command, cores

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
{more}
[forecasters.random_walk]
[forecasters.futures]
[forecasters.functional_time_series]
[forecasters.two_factor]
[forecasters.n_factor]

[forecasters.unobserved_components]
spot = "F1"
"""


def _run(folder, name, *flags, end="2023-10-19", more=""):
    (folder / "study.toml").write_text(STUDY.format(end=end, more=more))
    return command("run", folder / "study.toml", "--out", folder / name, *flags)


def _forecasts(folder):
    return pd.read_parquet(folder / "forecasts.parquet")


def two_cores(folder):
    _run(folder, "warm", end="2009-03-01")  # compiles
    for n, (what, flags) in enumerate((("forecasts only", ["--forecasts-only"]), ("with its report", []))):
        with cores(1):
            one, _ = _run(folder, f"one{n}", "--jobs", 1, *flags)
        with cores(2):
            two, _ = _run(folder, f"two{n}", "--jobs", 2, *flags)
        assert _forecasts(folder / f"one{n}").equals(_forecasts(folder / f"two{n}"))
        measured, result = f"{two:.0f} s against {one:.0f} s", f"{one / two:.2f} times faster"
        yield Row(f"The long study on two cores, {what}", measured, result, "1.7 times", one / two >= 1.7)


def one_more_bar(folder):
    _run(folder, "extended", "--forecasts-only", end="2023-10-18")
    with cores(1):
        again, _ = _run(folder, "extended", "--forecasts-only", "--jobs", 1)
        full, _ = _run(folder, "full", "--forecasts-only", "--jobs", 1)
    assert _forecasts(folder / "extended").equals(_forecasts(folder / "full"))
    record = json.loads((folder / "extended" / "run.json").read_text())
    print("One more bar: {origins_computed} origins computed, {origins_reused} reused.".format_map(record))
    measured = f"{again:.1f} s against {full:.0f} s"
    return [
        Row(
            "The long study after one more bar, forecasts only",
            measured,
            f"{full / again:.0f} times faster",
            "20 times",
            full / again >= 20,
        )
    ]


def ten_times_the_origins(folder):
    with cores(1):
        (short, small), (long, large) = (
            _run(folder, f"step{step}", "--jobs", 1, more=more)
            for step, more in enumerate(("first_origin = 2022-05-01", ""))
        )
    few, many = (_forecasts(folder / f"step{step}")["origin"].nunique() for step in range(2))
    work = f"The long study with {many:,} origins against {few}"
    return [
        Row(
            f"{work}, time",
            f"{long:.0f} s against {short:.0f} s",
            f"{long / short:.1f} times",
            "at most 12",
            long / short <= 12,
        ),
        Row(
            f"{work}, memory",
            f"{large:.0f} MB against {small:.0f} MB",
            f"{large / small:.1f} times",
            "at most 10",
            large / small <= 10,
        ),
    ]


def fixed_costs(folder):
    env = {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    with cores(2):
        first, _ = command("run", "--out", folder / "demo", env=env)
        shutil.rmtree(folder / "demo")
        demo, memory = command("run", "--out", folder / "demo", env=env)
        usage = median(command("--help")[0] for _ in range(5))
    return [
        Row(
            "The demo, two cores",
            "",
            f"{demo:.0f} s, {memory:.0f} MB",
            "30 s, 1,000 MB",
            demo < 30 and memory < 1000,
        ),
        Row("Compiling, on the first run only", "", f"{first - demo:.0f} s", "30 s", first - demo < 30),
        Row("`backtest --help`", "", f"{usage:.2f} s", "0.5 s", usage < 0.5),
    ]
