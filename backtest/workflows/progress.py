"""The progress bar, in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

Advance = Callable[[int], None]
_PAUSE = 0.25  # seconds between redrawings


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel, as in JupyterLab, VS Code and Colab."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _terminal_bar(doing: str, total: int, unit: str) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (f"{doing:<11}", BarColumn(30), MofNCompleteColumn(), f"{unit},", TimeRemainingColumn(), "left")
    with Progress(
        *columns, console=Console(stderr=True), speed_estimate_period=600, refresh_per_second=1 / _PAUSE
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda steps: bar.advance(task, steps)


class _NotebookBar:
    """A plain HTML element. Rich's bar would need ipywidgets, and draws nothing without it."""

    def __init__(self, doing: str, total: int, unit: str) -> None:
        self._doing = doing
        self._total = total
        self._unit = unit
        self._done = 0
        self._began = self._drawn = monotonic()
        self._handle = sys.modules["IPython"].display.display(self._content(), raw=True, display_id=True)

    def _content(self) -> dict[str, str]:
        text = f"{self._done:,} of {self._total:,} {self._unit}"
        if 0 < self._done < self._total:
            left = round((monotonic() - self._began) * (self._total / self._done - 1))
            text += f", {left // 60}:{left % 60:02} left"
        bar = f'<progress value="{self._done}" max="{self._total}"></progress>'
        return {"text/html": f"{self._doing} {bar} {text}", "text/plain": f"{self._doing}: {text}"}

    def advance(self, steps: int) -> None:
        self._done += steps
        if self._done >= self._total or monotonic() - self._drawn > _PAUSE:
            self._handle.update(self._content(), raw=True)
            self._drawn = monotonic()


@contextmanager
def progress_bar(doing: str, total: int, unit: str, shown: bool) -> Iterator[Advance]:
    """Yields a function that advances it."""
    if not (shown and total):
        yield lambda steps: None
    elif in_notebook():
        yield _NotebookBar(doing, total, unit).advance
    else:
        with _terminal_bar(doing, total, unit) as advance:
            yield advance
