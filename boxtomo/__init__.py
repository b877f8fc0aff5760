"""Box tomography. The public interface is `boxtomo.Study` and `boxtomo.api`; every other module is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from boxtomo.api.study import Study

__all__ = ["Study"]


def __getattr__(name: str) -> Any:
    """Imports the science only when it is asked for, so that `boxtomo status` and `--help` stay quick."""
    if name == "__version__":
        return import_module("importlib.metadata").version("boxtomo")
    if name == "Study":
        return import_module("boxtomo.api.study").Study
    if name == "api":
        return import_module("boxtomo.api")
    raise AttributeError(f"module 'boxtomo' has no attribute {name!r}")
