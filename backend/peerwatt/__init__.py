"""A local energy market with verified settlement."""

from importlib import import_module
from typing import TYPE_CHECKING

from peerwatt.core.errors import InputError, PeerwattError

__version__ = "0.1.0"
__all__ = ["InputError", "PeerwattError", "__version__", "compare", "history", "settle"]

# Loaded on first use, so that the command line starts fast and a study needs no chain.
_CALLS = {"compare": "study.library", "history": "library", "settle": "library"}

if TYPE_CHECKING:
    from peerwatt.library import history, settle
    from peerwatt.study.library import compare
else:

    def __getattr__(name: str) -> object:
        if name not in _CALLS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_CALLS[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_CALLS})
