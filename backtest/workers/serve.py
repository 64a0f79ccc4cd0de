"""The worker's program. It calls the functions that arrive on standard input, and sends what they yield."""

import gc
import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import IO

from backtest.workers import family


def _listen(pipe: IO[bytes], orders: SimpleQueue[bytes]) -> None:
    try:
        while True:
            orders.put(pickle.load(pipe))
    finally:
        family.end_with_descendants()  # even in the middle of a fit


def main() -> None:
    family.adopt_descendants()
    gc.set_threshold(50_000)  # the default slows imports down
    # The pipes move out of a plugin's way: what it prints goes to standard error.
    inbox = os.fdopen(os.dup(0), "rb")
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    orders: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, orders), daemon=True).start()
    while True:
        function, arguments = pickle.loads(orders.get())
        for answer in function(*arguments) or ():
            pickle.dump(answer, outbox)
            outbox.flush()


if __name__ == "__main__":
    main()
