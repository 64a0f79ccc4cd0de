"""`chronos` against direct calls of its library. `make test-pretrained` fetches the model and runs these.

Chronos-Bolt tiny is the real one. The other kinds of Chronos are the library's own classes, made very small
and given random weights.
"""

import os
import shutil
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import chronos
import numpy as np
import pandas as pd
import pytest
import torch
import transformers
from chronos.chronos2.config import Chronos2CoreConfig
from huggingface_hub import constants, snapshot_download

import backtest
from backtest.api.history import QUANTILES
from backtest.workflows.conformance import findings
from backtest_strategies.wrappers.chronos import Chronos
from studies import INLINE, QUICK, walk

TINY = "amazon/chronos-bolt-tiny"
INNER = [0.1, 0.25, 0.5, 0.75, 0.9]
PRICES = {"a": walk(46, 1), "b": 0.05 * walk(46, 2)[20:], "c": walk(46, 3)[:43] - 60}
SMALL = {"d_model": 16, "d_kv": 8, "d_ff": 16, "num_layers": 1, "num_heads": 2}
PATCHES = {
    "context_length": 64,
    "input_patch_size": 4,
    "input_patch_stride": 4,
    "output_patch_size": 4,
    "max_output_patches": 4,
    "use_reg_token": True,
    "quantiles": [0.05, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 0.95],
}


def study(model=TINY, prices=PRICES, **plan):
    defaults = {"targets": ["spot"], "horizons": [1, 4], "size": 20, "first_origin": "2015-09-20"}
    return {
        "markets": {name: {"spot": series} for name, series in prices.items()},
        "backtest": defaults | {"window": "expanding", "engine": INLINE} | plan,
        "forecasters": {"random_walk": {}, "chronos": {"model": model}},
        "evaluation": QUICK,
    }


def run(*arguments, out=None, **plan):
    results = backtest.run(study(*arguments, **plan), out=out, forecasts_only=True, jobs=1)
    assert results.fits.query("status == 'failed'")["message"].tolist() == []
    return results


def of_chronos(table):
    return table[table["forecaster"] == "chronos"].reset_index(drop=True)


def assert_equals_the_library(results, model, prices, levels):
    """Each series is put to the library alone. It computes in single precision."""
    pipeline = chronos.BaseChronosPipeline.from_pretrained(str(model))
    forecasts = of_chronos(results.forecasts)
    bands = of_chronos(results.quantiles).groupby(["target", "origin"])
    assert forecasts["target"].nunique() == len(prices)
    for (target, origin), rows in forecasts.groupby(["target", "origin"]):
        context = torch.tensor(prices[target.removesuffix(".spot")][:origin].to_numpy(), dtype=torch.float32)
        steps = rows["horizon"].to_numpy() - 1
        quantiles, points = pipeline.predict_quantiles([context], int(steps[-1]) + 1, levels)
        band = bands.get_group((target, origin)).pivot(index="horizon", columns="quantile", values="value")
        assert band.columns.tolist() == levels
        close = {"rtol": 0, "atol": 2e-5 * np.nanmax(context.abs())}
        np.testing.assert_allclose(rows["forecast"], points[0].numpy().ravel()[steps], **close)
        expected = quantiles[0].numpy().reshape(-1, len(levels))[steps]
        np.testing.assert_allclose(band, np.sort(expected), **close)


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(snapshot_download(TINY), tmp_path / "weights"))


def retrain(folder):
    model = chronos.BaseChronosPipeline.from_pretrained(str(folder)).inner_model
    with torch.no_grad():
        model.output_patch_embedding.output_layer.bias += 0.5
    model.save_pretrained(folder.with_name("retrained"))
    (folder.with_name("retrained") / "model.safetensors").replace(folder / "model.safetensors")


def test_the_real_model_equals_the_library_and_has_no_levels_but_its_own():
    assert_equals_the_library(run(), TINY, PRICES, INNER)


def test_all_markets_and_targets_go_into_one_call_and_come_out_in_their_places(monkeypatch):
    batches = []
    predict = chronos.ChronosBoltPipeline.predict_quantiles

    def counting(self, inputs, *arguments):
        batches.append(len(inputs))
        return predict(self, inputs, *arguments)

    monkeypatch.setattr(chronos.ChronosBoltPipeline, "predict_quantiles", counting)
    markets = {
        "one": {"spot": walk(40), "futures": pd.DataFrame({"F1": 10 * walk(40), "F2": 100 * walk(40)})},
        "two": {"spot": 1000 * walk(40)},
    }
    settings = study(targets=["one.F2", "one.spot", "two.spot"]) | {"markets": markets}
    made = of_chronos(backtest.run(settings, forecasts_only=True).forecasts)
    assert batches == [3] * made["origin"].nunique()
    growth = (made["forecast"] / made["last"]).groupby([made["origin"], made["horizon"]])
    np.testing.assert_allclose(growth.min(), growth.max(), rtol=1e-5)


def test_a_gap_is_passed_as_a_gap_and_a_target_without_a_price_is_left_out():
    spot = walk(42)
    spot.iloc[[10, 11, 39]] = np.nan
    markets = {"a": {"spot": spot, "futures": pd.DataFrame({"F1": walk(42, 1)})}}
    results = backtest.run(study() | {"markets": markets}, forecasts_only=True)
    assert spot.index[39] not in set(results.forecasts["origin"])
    assert_equals_the_library(results, TINY, {"a": spot}, INNER)


@pytest.mark.filterwarnings("ignore:We recommend")
def test_beyond_the_models_reach_it_goes_on_with_a_caution():
    prices = {"a": walk(120)}
    assert (run(TINY, prices, horizons=[1, 64], step=40).fits["message"] == "").all()
    results = run(TINY, prices, horizons=[1, 70], step=40)
    assert_equals_the_library(results, TINY, prices, INNER)
    assert "trained for 64 bars ahead" in " ".join(results.record["cautions"])


def save_chronos_2(folder):
    config = Chronos2CoreConfig(**SMALL, chronos_config=PATCHES, chronos_pipeline_class="Chronos2Pipeline")
    chronos.Chronos2Model(config).save_pretrained(folder)


def save_chronos_3(folder):
    config = chronos.Chronos3Config(
        **SMALL, chronos_config=PATCHES, chronos_pipeline_class="Chronos3Pipeline"
    )
    chronos.Chronos3Model(config).save_pretrained(folder)


@pytest.mark.parametrize("save", [save_chronos_2, save_chronos_3])
def test_models_that_can_mix_series_forecast_each_alone_at_every_level(save, tmp_path):
    torch.manual_seed(0)
    save(tmp_path)
    assert_equals_the_library(run(tmp_path), tmp_path, PRICES, list(QUANTILES))


def test_a_model_that_draws_samples_is_repeatable_and_leaves_the_users_seed_alone(tmp_path):
    tokens = {
        "n_tokens": 64,
        "n_special_tokens": 2,
        "pad_token_id": 0,
        "eos_token_id": 1,
        "use_eos_token": True,
    }
    sampling = {"num_samples": 20, "temperature": 1.0, "top_k": 50, "top_p": 1.0}
    settings = {
        "tokenizer_class": "MeanScaleUniformBins",
        "tokenizer_kwargs": {"low_limit": -3.0, "high_limit": 3.0},
        "model_type": "seq2seq",
        "context_length": 64,
        "prediction_length": 8,
    }
    config = transformers.T5Config(
        **SMALL, vocab_size=64, decoder_start_token_id=0, chronos_config=settings | tokens | sampling
    )
    transformers.T5ForConditionalGeneration(config).save_pretrained(tmp_path)
    first = run(tmp_path)
    state = torch.manual_seed(5).get_state()
    second = run(tmp_path, engine=INLINE | {"block": 2})
    assert torch.equal(state, torch.get_rng_state())
    assert first.quantiles.equals(second.quantiles) and first.quantiles["quantile"].nunique() == 7


def test_a_worker_loads_it_once_and_gives_the_same_bits(tmp_path):
    log = tmp_path / "loads"

    class Logged(Chronos):
        def prepare(self):
            super().prepare()
            with log.open("a") as file:
                print(os.getpid(), file=file)

    settings = study(engine={"block": 2}) | {"forecasters": {"chronos": Logged(model=TINY)}}
    in_worker = backtest.run(settings, forecasts_only=True, jobs=1)
    processes = log.read_text().split()
    assert len(processes) == len(set(processes)) == 2
    inline = run()
    assert in_worker.forecasts["forecast"].tolist() == of_chronos(inline.forecasts)["forecast"].tolist()
    assert in_worker.quantiles["value"].tolist() == of_chronos(inline.quantiles)["value"].tolist()


def test_blocks_share_the_weights(monkeypatch):
    pipelines = []
    predict = chronos.ChronosBoltPipeline.predict_quantiles

    def recording(self, *arguments):
        pipelines.append(self)
        return predict(self, *arguments)

    monkeypatch.setattr(chronos.ChronosBoltPipeline, "predict_quantiles", recording)
    run(engine=INLINE | {"block": 2})
    assert len(pipelines) > 4 and len(set(pipelines)) == 1


def assert_reused_until(change, model, out, monkeypatch):
    first = of_chronos(run(model, out=out).forecasts)
    with monkeypatch.context() as patch:
        patch.setattr(chronos.ChronosBoltPipeline, "predict_quantiles", None)
        assert of_chronos(run(model, out=out).forecasts).equals(first)
    change()
    assert (of_chronos(run(model, out=out).forecasts)["forecast"] > first["forecast"]).all()


def test_new_weights_in_a_folder_bring_new_forecasts(folder, tmp_path, monkeypatch):
    assert_reused_until(lambda: retrain(folder), folder, tmp_path / "run", monkeypatch)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache of the hub's, and in it the place of the tiny model."""
    place = tmp_path / "cache" / "models--amazon--chronos-bolt-tiny"
    (place / "refs").mkdir(parents=True)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(place.parent))
    return place


def add_revision(cache, folder, revision):
    shutil.copytree(folder, cache / "snapshots" / revision)
    (cache / "refs" / "main").write_text(revision)


def test_a_new_revision_on_the_hub_brings_new_forecasts(folder, cache, tmp_path, monkeypatch):
    add_revision(cache, folder, "a" * 40)
    retrain(folder)
    assert_reused_until(lambda: add_revision(cache, folder, "b" * 40), TINY, tmp_path / "run", monkeypatch)


def test_it_declares_its_release_or_else_today_and_a_study_may_know_better(folder):
    def trained_until(settings):
        return backtest.run(settings, forecasts_only=True).description.forecasters["chronos"].trained_until

    assert trained_until(study()) == date(2024, 11, 26)
    today = date.today()
    assert trained_until(study(folder)) >= today
    table = {"model": folder, "engine": {"trained_until": date(2015, 1, 1)}}
    assert trained_until(study() | {"forecasters": {"chronos": table}}) == date(2015, 1, 1)


def test_a_whole_run_is_judged_without_the_levels_that_the_model_lacks(tmp_path):
    settings = study(prices={"a": walk(70, 1), "b": walk(70, 2)})
    settings["evaluation"] = {"skip": [name for name in QUICK["skip"] if name != "html"]}
    results = backtest.run(settings, out=tmp_path, jobs=1)
    metrics = of_chronos(results.metrics).dropna(subset="value")
    assert set(metrics.query("metric == 'pinball'")["level"]) == set(INNER)
    assert set(metrics.query("metric == 'coverage'")["level"]) == {0.5, 0.8}
    assert "may have been trained on prices up to 2024-11-26" in (tmp_path / "report.html").read_text()


def test_it_passes_the_checks():
    assert [problem for _, problem in findings(Chronos(model=TINY))] == [None] * 10


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda folder: (folder / "config.json").unlink(), "has no config.json"),
        (
            lambda folder: (folder / "config.json").write_text('{"model_type": "t5"}'),
            "holds no Chronos model",
        ),
        (lambda folder: (folder / "model.safetensors").write_bytes(b"cut"), "download or save it again"),
        (shutil.rmtree, "there is no folder"),
    ],
)
def test_a_bad_folder_is_refused(folder, damage, reason):
    damage(folder)
    with pytest.raises(backtest.InputError, match=reason):
        run(folder)


@pytest.fixture
def hub(monkeypatch):
    """Stands for the hub, on loopback. It answers every request with its `status`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(server.status)
            if server.status == 404:
                self.send_header("X-Error-Code", "RepoNotFound")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(constants, "ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("status", "reason"),
    [(404, "the Hugging Face hub shows no model"), (403, f"hf download {TINY} --local-dir")],
)
def test_a_hub_that_refuses_gets_the_mend(cache, hub, status, reason):
    hub.status = status
    with pytest.raises(backtest.InputError, match=reason):
        run()


def test_without_the_hub_a_download_that_was_cut_short_gets_the_mend(folder, cache):
    (folder / "model.safetensors").unlink()
    add_revision(cache, folder, "a" * 40)
    with pytest.raises(backtest.InputError, match=f"hf download {TINY} --local-dir"):
        run()
