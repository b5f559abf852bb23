"""`Links` as named arrays, in NumPy's `.npz` or MATLAB's `.mat`. Nothing is ever unpickled."""

import math
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError, check_limit
from wimax_env.files.columns import find_columns, format_titles, refuse_tie
from wimax_env.files.text import errors_in, warn_about
from wimax_env.files.writing import write_atomically
from wimax_env.model.links import Links

SUFFIXES = (".npz", ".mat")
FORMAT, VERSION = "wimax-links", 1
MAX_BYTES = 2_000_000_000  # of all a file's arrays, unpacked
_NAMES = {
    "snr_db": ("si?nrs?db", "si?nrs?"),
    "feed_snr_db": ("feeds?(si?nrs?)?(db)?",),
    "present": ("present",),
    "rates_kbps": ("rates?kbps",),
    "programmes": ("program(me)?s?",),
}

Arrays = dict[str, np.ndarray]


def write_arrays(episodes: list[Links], path: Path) -> None:
    arrays = {"format": np.array(FORMAT), "version": np.array(VERSION)}
    for number, links in enumerate(episodes):
        arrays |= {f"{number}/{name}": array for name, array in links.arrays().items()}
    check_limit("the bytes in a file of links", sum(a.nbytes for a in arrays.values()), MAX_BYTES)
    with tempfile.TemporaryFile() as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
        file.seek(0)
        write_atomically(path, file)


def read_arrays(path: Path, feed_snr_db: ArrayLike | None) -> tuple[list[Links], list[str]]:
    with errors_in(path):
        arrays = _load(path)
        structs = [key for key, array in arrays.items() if array.dtype.names]
        if structs and not find_columns(list(arrays), _NAMES)["snr_db"]:
            raise InputError(f"{structs[0]!r:.60} is a struct; save its fields with save -struct")
        version = str(arrays.pop("version", VERSION))
        if str(arrays.pop("format", "")) == FORMAT and version != str(VERSION):
            raise InputError(
                f"format version {version:.60} is unknown; this release reads up to {VERSION}"
            )
        groups: dict[int, Arrays] = {}  # `write_arrays` puts an episode's number before each name
        for key, array in arrays.items():
            number = re.match(r"(\d{1,9})/", key)
            groups.setdefault(int(number[1]) if number else -1, {})[key.rpartition("/")[2]] = array
        episodes, notes = [], []
        for _, group in sorted(groups.items()) or [(0, {})]:
            names = _find_names(path, list(group))
            found = ", ".join(f"{role} from {key!r}" for role, key in names.items())
            notes.append(f"Arrays: {found}")
            given = {role: group[key] for role, key in names.items()}
            if feed_snr_db is not None:
                if "feed_snr_db" in given:
                    raise InputError("it has feeds of its own, so leave out feed_snr_db")
                given["feed_snr_db"] = np.asarray(feed_snr_db)
            episodes += _episodes(given, from_matlab=path.suffix.lower() == ".mat")
    return episodes, list(dict.fromkeys(notes))


def _load(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat

    what = "the bytes of its arrays"
    try:
        with path.open("rb") as file:
            if path.suffix.lower() == ".mat":
                check_limit(what, sum(8 * math.prod(s) for _, s, _ in whosmat(file)), MAX_BYTES)
                return {key: array for key, array in loadmat(file).items() if key[:2] != "__"}
            check_limit(what, sum(m.file_size for m in zipfile.ZipFile(file).infolist()), MAX_BYTES)
            file.seek(0)
            return {key: np.asarray(a) for key, a in np.load(file, allow_pickle=False).items()}
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("MATLAB's format 7.3 cannot be read; save it with -v7") from None
    except Exception as error:  # a damaged file can fail in any way
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read it as arrays of numbers ({cause!s:.80})") from None


def _find_names(path: Path, keys: list[str]) -> dict[str, str]:
    """Return the array for each argument of `Links` that has one."""
    names = {}
    for role, indices in find_columns(keys, _NAMES).items():
        refuse_tie(role, keys, indices, None)
        if indices:
            names[role] = keys[indices[0]]
    if "snr_db" not in names:
        raise InputError(f"no array is named snr_db; it has {format_titles(keys) or 'none'}")
    if unused := [key for key in keys if key not in names.values()]:
        warn_about(path, f"not used: {format_titles(unused)}; the names are {', '.join(_NAMES)}")
    return names


def _episodes(given: Arrays, *, from_matlab: bool) -> list[Links]:
    """Build one episode or, if the SNRs have a fourth axis, one for each entry of the first."""
    snr_db = given.pop("snr_db")
    if from_matlab and snr_db.ndim == 2:  # MATLAB drops a last axis of length 1
        snr_db = snr_db[..., None]
    if snr_db.ndim != 4 or not len(snr_db):
        return [Links(snr_db, **{name: _plain(name, array) for name, array in given.items()})]
    count, _, viewers, _ = snr_db.shape

    def part(name: str, array: np.ndarray, number: int) -> np.ndarray:
        """Return one episode's part of an array, or all of it if the episodes share it."""
        is_matlab_vector = name != "feed_snr_db" and array.shape == (viewers, 1)
        has_further_axis = array.ndim > (2 if name == "present" else 1) and not is_matlab_vector
        return _plain(name, array[number] if has_further_axis and len(array) == count else array)

    try:
        return [
            Links(own, **{name: part(name, array, number) for name, array in given.items()})
            for number, own in enumerate(snr_db)
        ]
    except InputError as error:
        cause = str(error).partition(". If the axes")[0]  # that advice is for three axes
        raise InputError(
            f"snr_db has the shape {snr_db.shape}, which must be [episode, frame, viewer, station] "
            f"with the episodes first. In one episode: {cause}"
        ) from None


def _plain(name: str, array: np.ndarray) -> np.ndarray:
    """Take the second axis off a vector, as MATLAB's have two."""
    if name == "present":
        return array
    return array.squeeze() if array.size else array.ravel()
