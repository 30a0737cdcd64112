"""`rbhpc apps`"""

import tomllib

from ..cases.catalogue import shipped_apps
from .common.printing import table


def command() -> None:
    """List the shipped apps."""
    cases = {name: tomllib.loads(path.read_text("utf-8")) for name, path in shipped_apps().items()}
    print(table((), [(name, case["description"]) for name, case in cases.items()]))
