"""Telling the user what is going on: notices and progress bars."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def notice(text: str) -> None:
    """Print one line on stderr, unless the program has set up logging of its own."""
    logging.getLogger("wimax_env").warning("wimax: %s", text)


@contextmanager
def progress_bar(
    label: str, *, shown: bool = True, counted: bool = True
) -> Iterator[Callable[[int, int], None]]:
    """Show a bar on stderr, which keeps stdout for results. Yields `update(done, total)`."""
    if not shown:
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = list(Progress.get_default_columns())
    if counted:
        columns.append(MofNCompleteColumn())
    columns.append(TimeElapsedColumn())
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
    task = bar.add_task(label, total=None)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()  # only now, so that an error in the arguments stands alone

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
