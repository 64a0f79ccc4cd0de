"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(doing: str, total: int, unit: str, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances it."""
    if not (shown and total):
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (f"{doing:<11}", BarColumn(30), MofNCompleteColumn(), f"{unit},", TimeRemainingColumn(), "left")
    with Progress(
        *columns, console=Console(stderr=True), speed_estimate_period=600, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda steps: bar.advance(task, steps)
