"""`rbhpc info`"""

from dataclasses import asdict

from ..core.errors import InputError
from .common.options import AsJson, ModelFile
from .common.printing import sheets, to_json


def command(path: ModelFile, as_json: AsJson = False) -> None:
    """Show a model's inputs, outputs, sizes and history."""
    from ..online.storage.model_file import load
    from ..studies.report.sheets import listing, model_sheets

    model = load(path)
    if as_json:
        kinds = zip(model.outputs, model.error_kinds, model.total_error_kinds, strict=True)
        summary = {
            "parameters": [asdict(parameter) for parameter in model.space.parameters],
            "outputs": {
                output.name: {"unit": output.unit, "error_kind": kind, "total_error_kind": total}
                for output, kind, total in kinds
            },
            "reduction": model.reduction.describe(model.outputs),
        }
        print(to_json(model.record | summary))
        return
    try:
        history = [
            listing(f"steps of {stage}", rows)
            for stage, rows in model.record.get("history", {}).items()
        ]
        print(sheets(model_sheets(model) + history))
    except (TypeError, LookupError, ValueError, AttributeError):
        raise InputError(f"The record in {path} is malformed. --json shows it as it is.") from None
