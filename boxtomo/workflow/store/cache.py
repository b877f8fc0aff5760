"""Tells whole results in the cache from damaged ones."""

import zipfile
from pathlib import Path

from boxtomo.data import asdf
from boxtomo.support.errors import DamagedFileError
from boxtomo.support.files import read_json
from boxtomo.support.progress import log


def is_whole(path: Path) -> bool:
    """Returns whether a cached result exists and can be opened. A damaged one is deleted, to be made again."""
    if not path.exists():
        return False
    try:
        if path.suffix == ".h5":
            asdf.check_whole(path)
        elif path.suffix == ".npz":
            zipfile.ZipFile(path).close()
        else:
            read_json(path)
    except (DamagedFileError, zipfile.BadZipFile):
        log.warning("%s: is cut short or damaged, and is made again.", path)
        path.unlink(missing_ok=True)
        return False
    return True
