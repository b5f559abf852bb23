"""Radio profiles by name, or from a JSON file."""

import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from wimax_env.checks import InputError, check_choice
from wimax_env.files.text import file_error, parse_json, read_text
from wimax_env.model.radio import RADIOS, RadioProfile

FORMAT, VERSION = "wimax-radio", 1

RadioSource = RadioProfile | str | os.PathLike[str]


def load_radio(source: RadioSource) -> RadioProfile:
    """The profile named "paper", "802.16e" or "3gpp", or the one in a JSON file."""
    if isinstance(source, RadioProfile):
        return source
    if isinstance(source, str) and source.lower() in RADIOS:
        return RADIOS[source.lower()]
    if not isinstance(source, str | os.PathLike) or not Path(source).exists():
        raise InputError(f"unknown radio {source!r}; allowed: {', '.join(RADIOS)}, or a JSON file")
    path = Path(source)
    document = parse_json(path, read_text(path), FORMAT, VERSION)
    try:
        return radio_from_json({"name": path.stem, **document})
    except InputError as error:
        raise file_error(path, str(error)) from None


def radio_from_json(stored: Any) -> RadioProfile:
    if not isinstance(stored, dict):
        return RADIOS[check_choice("radio", str(stored).strip().lower(), RADIOS)]
    if "efficiencies" not in stored:
        raise InputError('a radio needs "efficiencies"')
    known = [field.name for field in fields(RadioProfile)]
    given = {key: value for key, value in stored.items() if key not in ("format", "version")}
    for key in given:  # a misspelt field would otherwise fall back on its default, unseen
        check_choice("radio field", key, known)
    if not isinstance(given.get("modulations", []), list | tuple):
        raise InputError(f"modulations must be a list of names, got {given['modulations']!r:.60}")
    return RadioProfile(**{**given, "name": str(given.get("name", "own"))})


def radio_to_json(radio: RadioProfile) -> str | dict[str, Any]:
    return radio.name if RADIOS.get(radio.name) == radio else asdict(radio)
