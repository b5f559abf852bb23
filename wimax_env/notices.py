"""Telling the user why nothing seems to happen."""

import logging


def notice(text: str) -> None:
    """Print one line on stderr, unless the program has set up logging of its own."""
    logging.getLogger("wimax_env").warning("wimax: %s", text)
