"""Reading text as people save it, writing files whole or not at all, and naming results by their inputs."""

import codecs
import csv
import dataclasses
import gzip
import hashlib
import json
import math
import os
import re
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import boxtomo
from boxtomo.support.errors import InputError

FORMAT_VERSION = 1

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None})


def decode_text(raw: bytes) -> str:
    """Text with plain spaces, minus signs and line ends, whatever editor saved it."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) * 3 > len(raw[:200]):
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text).translate(_TYPOGRAPHY)


def read_text(path: Path) -> str:
    """Of a plain or gzipped file."""
    try:
        raw = path.read_bytes()
        return decode_text(gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is a damaged gzip file ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


def shipped_folder(name: str) -> Path:
    """One that the build copies into the package. An editable install keeps it apart from the source."""
    return next(folder for place in boxtomo.__path__ if (folder := Path(place, name)).is_dir())


def parse_number(word: str) -> float:
    """A finite number, with Fortran's 1.0d3 allowed. Raises ValueError otherwise."""
    value = float(word.lower().replace("d", "e"))
    if not math.isfinite(value):
        raise ValueError(f"{word} is not finite")
    return value


def read_numbers(path: Path, count: int | None = None) -> np.ndarray:
    """All the numbers of a table, in order, whatever its lines. # starts a comment."""
    text = re.sub("#.*", "", read_text(path)).replace(",", " ")
    try:
        numbers = np.array(text.lower().replace("d", "e").split(), float)
    except ValueError:
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        for line, words in enumerate(text.split("\n"), 1):
            try:
                list(map(parse_number, words.split()))
            except ValueError:
                raise InputError(
                    f"{path}, line {line}: has {words.strip()[:60]!r} in place of numbers. Mend it."
                ) from None
    if count is not None and numbers.size != count:
        raise InputError(f"{path}: has {numbers.size} numbers in place of {count}. Copy it again.")
    return numbers


def ensure_writable(path: Path) -> None:
    """Makes the file's folder, and fails now rather than after the work."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from error
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give the name of a file.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary name that becomes `path` only if the block completes."""
    ensure_writable(path)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: was written by a newer boxtomo (format {version}). Upgrade boxtomo.")


def write_json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1), "utf-8")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: is damaged ({error}). Restore it, or delete it and start over.") from error
    check_version(path, content.pop("format_version"))
    return content


def write_arrays(path: Path, **arrays: Any) -> None:
    with replacing(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, format_version=FORMAT_VERSION, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path) as stored:
        arrays = dict(stored)
    check_version(path, int(arrays.pop("format_version")))
    return arrays


def csv_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{text}" if text.startswith(tuple("=+-@\t\r")) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([csv_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def digest(*parts: object) -> str:
    """A short hash of numbers, text, arrays and the dataclasses, lists and dictionaries that hold them."""

    def plain(value: Any) -> object:
        if dataclasses.is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, np.ndarray | np.generic):
            return [value.shape, hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()]
        raise TypeError(f"cannot hash {type(value)}")

    return hashlib.sha256(json.dumps(parts, default=plain, sort_keys=True).encode()).hexdigest()[:12]
