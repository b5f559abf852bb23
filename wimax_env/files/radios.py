"""Radio profiles by name, or from a JSON file."""

import os
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files.text import errors_in, parse_json, read_text
from wimax_env.model.radio import RADIOS, RadioProfile, radio_from_json
from wimax_env.types import Arguments

FORMAT, VERSION = "wimax-radio", 1

RadioSource = RadioProfile | str | os.PathLike[str] | Arguments


def load_radio(source: RadioSource) -> RadioProfile:
    """Load a radio profile.

    Args:
        source: "paper", "802.16e", "3gpp" or "nr"; a JSON file; or a dict of a profile's fields.
    """
    if isinstance(source, RadioProfile | dict):
        return radio_from_json(source)
    if isinstance(source, str) and source.lower() in RADIOS:
        return RADIOS[source.lower()]
    if not isinstance(source, str | os.PathLike) or not Path(source).exists():
        raise InputError(f"unknown radio {source!r}; allowed: {', '.join(RADIOS)}, or a JSON file")
    path = Path(source)
    document = parse_json(path, read_text(path), FORMAT, VERSION)
    with errors_in(path):
        return radio_from_json({"name": path.stem, **document})
