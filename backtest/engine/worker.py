"""The worker process. It answers blocks from standard input, one origin at a time, on standard output."""

import gc
import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import IO

from backtest.engine.block import OriginForecast, forecast_block
from backtest.engine.failures import trace
from backtest.errors import describe


def _listen(pipe: IO[bytes], orders: SimpleQueue[tuple[bytes | None, bytes, bytes]]) -> None:
    try:
        while True:
            orders.put(pickle.load(pipe))
    finally:
        os._exit(0)  # the parent has gone, so end even in the middle of a fit


def main() -> None:
    gc.set_threshold(50_000)  # the default slows imports down
    # The pipes move out of a forecaster's way: what it prints goes to standard error.
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    orders: SimpleQueue[tuple[bytes | None, bytes, bytes]] = SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, orders), daemon=True).start()

    def send(message: object) -> None:
        pickle.dump(message, outbox)
        outbox.flush()

    while True:
        new_market, pickled, block = orders.get()
        if new_market:
            market = pickle.loads(new_market)
        try:
            forecaster = pickle.loads(pickled)
            forecaster.prepare()
        except (Exception, SystemExit) as error:
            message = f"it could not be set up in a worker: {describe(error)}"
            send(OriginForecast("failed", message, 0.0, passing=True, trace=trace(error)))
            continue
        send(None)
        for found in forecast_block(forecaster, market, pickle.loads(block)):
            send(found)


if __name__ == "__main__":
    main()
