"""The errors that rbhpc raises on purpose, and help in wording them."""

import difflib
import importlib.util
from collections.abc import Collection, Iterable

HOW_TO_INSTALL_STACK = "Run scripts/install in a clone of rbhpc's repository."


class RbhpcError(Exception):
    """Base of the errors whose message is meant for the user."""

    exit_status = 1


class InputError(RbhpcError, ValueError):
    """A file, an argument or a form is not acceptable."""

    exit_status = 2


class NumericalError(RbhpcError, ArithmeticError):
    """A computation failed on acceptable input."""


class StoppedError(NumericalError):
    """A run was stopped before it had a model, and can be resumed."""

    # EX_TEMPFAIL of sysexits.h.
    exit_status = 75


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """An error that lists the known names and suggests the nearest.

    >>> print(unknown_name("parameter", "alpah", ["alpha", "h"]))
    Unknown parameter 'alpah'. Did you mean 'alpha'? Known: alpha, h.
    """
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    return InputError(f"Unknown {what} '{name}'.{hint} Known: {', '.join(names) or 'none'}.")


def known_name(what: str, name: str, known: Collection[str]) -> str:
    """The known name that `name` stands for: itself, or the only one that differs by letter case."""
    if name in known:
        return name
    alike = [other for other in known if other.casefold() == name.casefold()]
    if len(alike) != 1:
        raise unknown_name(what, name, known)
    return alike[0]


def how_to_install(extra: str) -> str:
    return (
        f"Run pip install '.[{extra}]' in rbhpc's source folder, "
        f"or pip install 'rbhpc[{extra}] @ git+URL' with its repository's URL."
    )


def missing_extra(package: str, extra: str) -> InputError:
    return InputError(f"This needs {package}. {how_to_install(extra)}")


def require_extra(extra: str, *packages: str) -> None:
    """Say what to install before any work is done, and without importing it."""
    if missing := [name for name in packages if importlib.util.find_spec(name) is None]:
        raise missing_extra(" and ".join(missing), extra)
