"""Turns a function of an `Options` object into a function of the Python interface."""

import inspect
import textwrap
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from boxtomo.standalone.outcomes import side_files
from boxtomo.standalone.settings import Declaration, Options, Threaded, flattened
from boxtomo.support.errors import InputError
from boxtomo.support.files import ensure_writable, protecting
from boxtomo.support.locking import locked
from boxtomo.support.threads import using_threads

Declared = TypeVar("Declared", bound=Options)
Result = TypeVar("Result")

PARAMETERS_HEADING = "\n\nParameters\n----------\n"


def command(kind: type[Declared], lock: str = "") -> Callable[[Callable[[Declared], Result]], Callable[..., Result]]:
    """Give a function the parameters that `kind` declares: the arguments and `output` by position, the rest by name.

    Before the function runs, the options are checked and the output is known to be well named and writable. While it
    runs, threads are limited, and no writer of `support.files` can replace a file that any option names. With a `lock`,
    which names the work in messages, no second command can use the output folder meanwhile.
    """
    declared = kind.declarations()

    def decorate(function: Callable[[Declared], Result]) -> Callable[..., Result]:
        parameters = [
            _parameter(field, name) for field in declared.values() for name in (field.name, field.alias) if name
        ]
        signature = inspect.signature(function).replace(parameters=parameters)

        @wraps(function)
        def public(*arguments: Any, **keywords: Any) -> Result:
            given = signature.bind(*arguments, **keywords).arguments
            for field in declared.values():
                if field.alias in given:
                    if field.name in given:
                        raise InputError(f"{field.alias} is another name for {field.name}. Give only one of them.")
                    given[field.name] = given.pop(field.alias)
            options = kind(**given)
            threads = using_threads(options.threads) if isinstance(options, Threaded) else nullcontext()
            with protecting(_input_files(options)), threads:
                if options.output:
                    _check_output(options.output, Path(declared["output"].metavar).suffix)
                with locked(options.output, lock) if lock and options.output else nullcontext():
                    return function(options)

        described = (
            f"{field.name}\n{textwrap.indent(textwrap.fill(field.description), '    ')}" for field in declared.values()
        )
        public.__doc__ = (inspect.getdoc(function) or "") + PARAMETERS_HEADING + "\n".join(described)
        public.__signature__ = signature  # type: ignore[attr-defined]
        return public

    return decorate


def _parameter(field: Declaration, name: str) -> inspect.Parameter:
    by_position = field.is_argument or name == "output"
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if by_position else inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=inspect.Parameter.empty if field.default is ... else field.default)


def _input_files(options: Options) -> list[Path]:
    """Return the files that must not be replaced.

    These are the files that options name. An output inside an input folder counts as an input too, unless the figure
    beside it shows that an earlier run wrote it.
    """
    values = flattened([value for name, value in options if name != "output"])
    paths = [Path(value) for value in values if isinstance(value, str | Path) and Path(value).exists()]
    output = options.output
    if output and not side_files(output, False)[0].exists():
        folders = output.resolve().parents
        if any(path.resolve() in folders for path in paths):
            paths.append(output)
    return paths


def _check_output(output: Path, suffix: str) -> None:
    """Refuse, before any work, an output that is wrongly named or cannot be written. A folder has no `suffix`."""
    if not suffix and output.is_file():
        raise InputError(f"{output}: is a file. Name a folder for the output.")
    if suffix and output.suffix.lower() != suffix:
        raise InputError(f"{output}: is no name for the output. Give a new file that ends in {suffix}.")
    for path in [output, *side_files(output, False)] if suffix else side_files(output, True):
        ensure_writable(path)
