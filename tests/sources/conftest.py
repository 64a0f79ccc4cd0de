from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

import services
from backtest.reading import web
from backtest_plugins.sources import eia, fred
from servers import Clock, serving


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(web, "PAUSES_SECONDS", (0, 0))
    for variable, key in services.KEYS.items():
        monkeypatch.setenv(variable, key)


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(serving(*arguments, **options))


@pytest.fixture
def clock(monkeypatch):
    clock = Clock(monkeypatch)
    clock.set("2024-03-13")
    return clock


@pytest.fixture
def world(clock):
    return services.World(clock)


def started(service, serve):
    server = serve(service)
    service.address = server.address
    service.asked = server.asked
    return service


@pytest.fixture(name="fred")
def _fred(world, serve, monkeypatch):
    service = started(services.Fred(world), serve)
    monkeypatch.setattr(fred, "WEBSITE", service.address)
    monkeypatch.setattr(fred, "API", service.address)
    return service


@pytest.fixture(name="eia")
def _eia(world, serve, monkeypatch):
    service = started(services.Eia(world), serve)
    monkeypatch.setattr(eia, "API", service.address)
    return service


@pytest.fixture
def databento(world, serve):
    pytest.importorskip("databento")
    service = started(services.Databento(world), serve)
    service.table = {"use": "databento", "root": "CL", "start": "2024-02-26", "address": service.address}
    return service


@pytest.fixture(scope="session")
def _yfinance(tmp_path_factory):
    """yfinance keeps one session a process. This one, on libcurl like its own, asks only `route.address`."""
    yfinance = pytest.importorskip("yfinance")
    from curl_cffi.requests import Session

    route = SimpleNamespace(address="")

    class Rerouted(Session):
        def request(self, method, url, *arguments, **options):
            assert route.address.startswith("http://127.0.0.1:")
            return super().request(method, route.address + urlsplit(url).path, *arguments, **options)

    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))
    yfinance.data.YfData(session=Rerouted(impersonate="chrome"))
    return route


@pytest.fixture
def yahoo(world, serve, _yfinance, monkeypatch):
    service = started(services.Yahoo(world), serve)
    service.table = {"use": "yahoo", "root": "CL", "ahead": 6}
    _yfinance.address = service.address
    monkeypatch.setattr("backtest_plugins.sources.yahoo.CHARTS", f"{service.address}/v8/finance/chart")
    return service
