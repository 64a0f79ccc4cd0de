"""Watching and interrupting real processes, on any system."""

import ctypes
import os
import signal
import subprocess
import sys

import psutil

UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version")
_PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.WinDLL("kernel32")
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""


def own_terminal():
    """Options for `Popen`, so that Ctrl-C reaches that process and its children, but not the tests."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


def press_ctrl_c(process):
    """As a terminal does: for every process in it."""
    if sys.platform == "win32":
        subprocess.run([sys.executable, "-c", _PRESS_CTRL_C, str(process.pid)], check=True)
    else:
        os.killpg(process.pid, signal.SIGINT)


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def ancestors(pid):
    """On Windows a virtual environment's Python is a launcher, so a child lies some generations down."""
    return {parent.pid for parent in psutil.Process(int(pid)).parents()}
