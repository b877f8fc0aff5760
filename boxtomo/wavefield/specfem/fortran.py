"""Fortran's sequential files: each record between two counts of its bytes."""

from pathlib import Path

import numpy as np

from boxtomo.support.errors import BoxtomoError
from boxtomo.support.files import explaining_full_disk


def records(path: Path) -> list[np.ndarray]:
    """As float32 that stay on disk until they are used."""
    size, place, found = path.stat().st_size, 0, []
    words = np.memmap(path, "<i4", "r", shape=(size // 4,)) if size >= 4 else np.zeros(0, "<i4")
    while 4 * place < size:
        count = int(words[place]) if place < words.size else -1
        end = place + 1 + count // 4
        if count < 0 or count % 4 or end >= words.size or words[end] != count:
            raise BoxtomoError(f"{path}: is cut short, or is not as SPECFEM3D_GLOBE 8 writes it. Was the disk full?")
        found.append(words[place + 1 : end].view("<f4"))
        place = end + 1
    return found


def write_record(path: Path, values: np.ndarray) -> None:
    count = np.array(4 * values.size, "<i4").tobytes()
    with explaining_full_disk(path):
        path.write_bytes(count + values.astype("<f4").tobytes() + count)
