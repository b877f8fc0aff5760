"""A user's own misfit, weights and data terms, which the settings name as `file.py:name`.

A function or object that is given in Python is pickled into the study and named alike, so that every worker and every
later run finds it. Only `load` runs a user's code, and only commands that compute call that.
"""

import hashlib
import inspect
import io
import pickle
import re
import sys
import sysconfig
import types
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

import boxtomo
from boxtomo.earth.netcdf import write_netcdf
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_text, replacing
from boxtomo.support.keys import digest
from boxtomo.workflow.store.layout import Store

_INSTALLED = (sysconfig.get_paths()["stdlib"], *boxtomo.__path__)
_GIVEN_HERE: dict[Path, dict[str, Any]] = {}


def _file(store: Store, reference: str) -> Path:
    path = store.resolve(reference.rpartition(":")[0])
    if not path.is_file():
        raise InputError(f"{store.config_path}: names {reference}, but {path} does not exist. Mend the path.")
    return path


def code_key(store: Store, reference: str) -> str:
    """Returns a hash of the code, without running it. A pickled object has one in its name."""
    path = _file(store, reference)
    return digest(path.stem if path.suffix == ".pickle" else read_text(path), reference.rpartition(":")[2])


@cache
def _contents(path: Path, key: str) -> dict[str, Any]:
    """Returns what a file defines. `key` makes an edited file run again."""
    if path.suffix == ".pickle":
        return pickle.loads(path.read_bytes())
    module = sys.modules[f"boxtomo_user_{key}"] = types.ModuleType(f"boxtomo_user_{key}")
    module.__file__ = str(path)
    exec(compile(read_text(path), path, "exec"), vars(module))
    return vars(module)


def load(store: Store, reference: str) -> Any:
    """Returns the function or object that `file.py:name` stands for."""
    path = _file(store, reference).resolve()
    name = reference.rpartition(":")[2]
    try:
        contents = _GIVEN_HERE.get(path) or _contents(path, code_key(store, reference))
    except Exception as error:
        remedy = "Give that function to Study.run again" if path.suffix == ".pickle" else "Mend it"
        raise InputError(f"{path}: cannot be loaded ({type(error).__name__}: {error}). {remedy}.") from error
    if name not in contents:
        raise InputError(f"{path}: does not define {name}. Mend the name in {store.config_path}.")
    return contents[name]


class _Pickler(cloudpickle.Pickler):
    """Pickles the code of a notebook, a script and the modules beside it, since a worker could not import those.

    With `for_hash` it leaves out what differs each time that a cell is run: line numbers, and a class's random name.
    """

    def __init__(self, stream: io.BytesIO, cleanup: ExitStack, for_hash: bool) -> None:
        super().__init__(stream)
        self.cleanup = cleanup
        self.for_hash = for_hash

    def reducer_override(self, value: Any) -> Any:
        if self.for_hash and isinstance(value, types.CodeType):
            return tuple, ([value.co_code, value.co_consts, value.co_names, value.co_exceptiontable],)
        module = inspect.getmodule(value) if isinstance(value, types.FunctionType | type | types.ModuleType) else None
        file = getattr(module, "__file__", None) or ""
        is_users = file.endswith(".py") and "-packages" not in file and not file.startswith(_INSTALLED)
        if module and is_users and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        reduced = super().reducer_override(value)
        if self.for_hash and isinstance(value, type) and reduced is not NotImplemented:
            return reduced[0], (value.__name__, value.__bases__), *reduced[2:]
        return reduced


def _pickled(contents: dict[str, Any], for_hash: bool) -> bytes:
    with io.BytesIO() as stream, ExitStack() as cleanup:
        _Pickler(stream, cleanup, for_hash).dump(contents)
        return stream.getvalue()


def store_object(store: Store, value: Any) -> str:
    """Keeps a function or object in the study, with all that it refers to, and returns its name for the settings."""
    name = re.sub(r"\W", "", getattr(value, "__name__", type(value).__name__))
    try:
        key = hashlib.sha256(_pickled({name: value}, for_hash=True)).hexdigest()[:12]
        pickled = _pickled({name: value}, for_hash=False)
    except Exception as error:
        raise InputError(
            f"{name}: cannot be sent to workers ({error}). Put it in a file of its own, and name it as file.py:{name}."
        ) from error
    path = store.object_path(f"{key}.pickle")
    if not path.exists() or path.read_bytes() != pickled:
        with replacing(path) as temporary:
            temporary.write_bytes(pickled)
    _GIVEN_HERE[path.resolve()] = {name: value}
    return f"{path.relative_to(store.folder)}:{name}"


def as_settings(store: Store, value: Any) -> Any:
    """Returns settings as plain data. Each function, data term and xarray Dataset in them is stored and named."""
    if hasattr(value, "data_vars"):
        variables = {
            str(name): (variable.dims, variable.values, repr(variable.attrs))
            for name, variable in value.variables.items()
        }
        path = store.object_path(f"{digest(variables, repr(value.attrs))}.nc")
        if not path.exists():
            write_netcdf(path, value)
        return str(path.relative_to(store.folder))
    if isinstance(value, Mapping):
        return {key: as_settings(store, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_settings(store, item) for item in value]
    if callable(value) or hasattr(value, "evaluate"):
        return store_object(store, value)
    return str(value) if isinstance(value, Path) else value.tolist() if hasattr(value, "tolist") else value
