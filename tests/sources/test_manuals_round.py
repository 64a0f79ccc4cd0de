"""The manual's forecasting round, with its prices from a source."""

import re
from pathlib import Path

import pandas as pd
import pytest

import services
from manuals import DOCS, named_block

PAGE = DOCS / "how-to" / "round.md"


@pytest.fixture
def world(clock):
    return services.World(clock, first="2023-01-03", listed=18)


def test_rounds_from_a_source_are_published_and_judged(cli, yahoo, world, clock):
    world.quotes.pivot(index="date", columns="rank", values="settle").add_prefix("CL").to_csv("curve.csv")
    joined = re.search(r"```toml\n(\[data.futures\].*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    study = re.sub(r"\[data.futures\]\n(.+\n)+", joined, named_block(PAGE, "house.toml"))
    Path("house.toml").write_text(study, encoding="utf-8")
    yahoo.lingering_days = 2  # so the first round still gets the last day of the April contract
    for day in ("2024-03-21", "2024-04-16"):
        clock.set(day)
        assert cli("outlook", "house.toml", "--publish", "--strict", "--jobs", "1").status == 0

    Path("judge.toml").write_text(study.replace("origin_day = 15", 'origins = "published.csv"'), "utf-8")
    assert cli("run", "judge.toml", "--jobs", "1").status == 0
    assert cli("report", "reports/judge", "published.csv", "--out", "record", "--jobs", "1").status == 0
    rows = pd.read_csv("record/forecasts.csv").query("forecaster == 'published'")
    assert rows["origin"].unique().tolist() == ["2024-03-20", "2024-04-15"]
    front = world.quotes.query("rank == 1").set_index("date")["settle"]
    assert rows["actual"].dropna().tolist() == pytest.approx([front["2024-01":"2024-03"].mean()])
