"""What runs programs: the extension module, or else the plain library, or else NumPy."""

import importlib
import importlib.util
import os
from typing import Any, Protocol

from ....core.arrays import Array
from ....core.errors import unknown_name

HINT = (
    "For the compiled kernel, which is far faster, install rbhpc again where GCC or Clang is at hand, "
    "or where pip can fetch ziglang: repeat your `pip install` with --force-reinstall --no-cache-dir."
)


class Engine(Protocol):
    def load(
        self, code: bytes, data: bytes, results: bytes, input_count: int, slot_count: int, /
    ) -> Any:
        """A ValueError tells why the program might leave its memory, or never end."""

    def run(
        self, program: Any, which_set: int, inputs: Array, results: Array, first: int, end: int, /
    ) -> None:
        """Answer a range of the rows of `inputs`, in those columns of `results`."""

    def instruction_sets(self) -> list[str]:
        """Those of this processor, widest first."""


def choose_engine() -> tuple[Engine, str, bool]:
    """The fastest that is here, its description, and whether it is a last resort."""
    wanted = os.environ.get("RBHPC_KERNEL", "")
    if wanted not in ("", "numpy"):
        raise unknown_name("kernel (RBHPC_KERNEL)", wanted, ["numpy"])
    machine, fault = __name__.rpartition(".")[0], "no compiled kernel is installed"
    try:
        if not wanted and importlib.util.find_spec(f"{machine}._kernel"):
            return importlib.import_module(f"{machine}._kernel"), "compiled", False
        if not wanted and (found := importlib.util.find_spec(f"{machine}._library")):
            from .library import Library

            return Library(str(found.origin)), "compiled by ziglang", False
    except (ImportError, OSError) as error:
        fault = f"the compiled kernel does not load ({error})"
    from .interpreter import Interpreter

    reason = "RBHPC_KERNEL asks for it" if wanted else fault
    return Interpreter(), f"interpreted by NumPy, since {reason}", not wanted
