"""Ties a worker to the processes that it starts, so that they end together and Ctrl-C passes them by.

POSIX has process groups for that, and Windows job objects.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NoReturn


def start(command: Sequence[str], environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """With pipes to and from it. Ctrl-C is for the parent, which then ends its workers."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,
        creationflags=flags,
    )


def kill(process: "subprocess.Popen[bytes]") -> None:
    """End a worker, and all that it has started."""
    with suppress(OSError):
        if sys.platform != "win32" and process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()


def cause_of_death(status: int) -> str:
    if status < 0:
        return signal.strsignal(-status) or f"signal {-status}"
    if status >= 0xC0000000:  # Windows' codes for crashes are known in hexadecimal
        return f"exit status 0x{status:X}"
    return f"exit status {status}"


def adopt_descendants() -> None:
    """In a worker, before it runs a plugin. On POSIX, `start` has done all that is needed."""
    if sys.platform == "win32":
        from backtest.workers.job_object import enter_job

        enter_job()


def end_with_descendants() -> NoReturn:
    """In a worker whose parent has gone."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
