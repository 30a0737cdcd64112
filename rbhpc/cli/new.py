"""`rbhpc new`"""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument

from ..cases.catalogue import shipped_apps
from ..core.errors import InputError, require, unknown_name


def command(
    app: Annotated[str, Argument(help="The app to copy; see `rbhpc apps`.")],
    folder: Annotated[Path | None, Argument(help="Default: the app's name.")] = None,
) -> None:
    """Copy an app into a new folder, to start a case of your own."""
    apps = shipped_apps()
    if app not in apps:
        raise unknown_name("app", app, apps)
    folder = folder or Path(app)
    files = sorted(path for path in apps[app].parent.iterdir() if path.is_file())
    for file in files:
        require(not (folder / file.name).exists(), f"{folder / file.name} exists already.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
    print(f"Wrote {', '.join(str(folder / file.name) for file in files)}.")
    print(f"Next: rbhpc offline {shlex.quote(str(folder))}")
