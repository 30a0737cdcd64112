"""A system: models, and equations that tie the outputs of some to the parameters of others."""

import os
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..core import sampling
from ..core.errors import InputError, require
from ..core.expressions import Expr, constant, symbol, walk
from ..core.parameters import Parameter, ParameterSpace, Scale
from ..core.version import VERSION
from ..online.coupled.plan import Component, Plan
from ..online.coupled.reduction import CoupledReduction
from ..online.mesh_errors.carried import CarriedErrors
from ..online.model import Model
from ..online.reductions.interface import Output
from ..online.results import FlaggedQueryWarning
from ..online.storage.model_file import load
from ..online.survey import SAMPLES, flagged_parts
from .doubts import swamped_outputs, unsettled
from .ordering import Equation, Unknown, ordered
from .part_files import published
from .parts import lightened, part_of
from .shortcuts import fitted_shortcut, rough_tolerance
from .variables import Variable, Variables


class System:
    """Name things before the formulas that use them. `NAME.x` is a component's parameter or output."""

    def __init__(self) -> None:
        self._variables, self._numbers = Variables(), count()
        self._parameters: list[Parameter] = []
        self._models: dict[Model | Path, Model] = {}
        self._components: list[Component] = []
        self._shifts: dict[str, list[float]] = {}
        self._unknowns: dict[Expr, Unknown] = {}
        self._equations: list[Equation] = []
        self._outputs: dict[str, Output] = {}

    def parameter(
        self,
        name: str,
        low: float,
        high: float,
        *,
        unit: str = "",
        scale: Scale = "linear",
        nominal: float | None = None,
    ) -> None:
        """An input of the whole."""
        parameter = Parameter(name, low, high, unit, scale, nominal)
        self._variables.add(name, Variable(symbol("parameter", len(self._parameters)), unit))
        self._parameters.append(parameter)

    def constant(self, name: str, value: float, unit: str = "") -> None:
        _require_name(name)
        self._variables.add(name, Variable(constant(value), unit))

    def unknown(
        self,
        name: str,
        low: float,
        high: float,
        *,
        unit: str = "",
        scale: Scale = "linear",
        nominal: float | None = None,
    ) -> None:
        """A number that the equations determine. The range tells its size, and does not confine it."""
        self._add_unknown(name, Parameter(name, low, high, unit, scale, nominal))

    def component(self, name: str, model: Model | str | Path, shift: Sequence[float] = ()) -> None:
        """`verify` and `fields` need the model's file. `shift` moves it in pictures, in metres."""
        _require_name(name)
        require(name not in self._shifts, f"There are two components '{name}'.")
        key = model if isinstance(model, Model) else Path(model).resolve()
        if key not in self._models:
            found = key if isinstance(key, Model) else load(key)
            require(
                not found.is_system, f"'{name}' is a system itself. Name its components instead."
            )
            self._models[key] = found
        own, self._shifts[name] = self._models[key], [float(item) for item in shift]
        inputs = [self._add_unknown(f"{name}.{p.name}", p) for p in own.space.parameters]
        outputs = [self._add_variable(f"{name}.{o.name}", o.unit) for o in own.outputs]
        part = list(self._models).index(key)
        self._components.append(Component(name, part, tuple(inputs), tuple(outputs)))

    def equation(self, text: str) -> None:
        """Two formulas with a = between them."""
        with _about(f"the equation '{text:.80}'"):
            sides = text.replace("<=", "≤").replace(">=", "≥").split("=")
            require(len(sides) == 2, "It needs one = between two formulas.")
            left, right = (
                self._variables.read(own.replace("≤", "<=").replace("≥", ">=")) for own in sides
            )
            solved = {
                own.lone.value: other.in_unit(own.lone.unit)
                for own, other in ((left, right), (right, left))
                if own.lone
            }
        self._equations.append(Equation(text.strip(), left.value - right.value, solved))

    def output(self, name: str, formula: str, unit: str = "") -> None:
        """Without a unit, a name alone keeps its own, and any other formula is in SI."""
        _require_name(name)
        require(name not in self._outputs, f"There are two outputs '{name}'.")
        with _about(f"the output '{name}'"):
            side = self._variables.read(formula)
            unit = unit or (side.lone.unit if side.lone else "")
            self._outputs[name] = Output(name, side.in_unit(unit), unit)

    def join(self, path: str | Path | None = None) -> Model:
        """One model of the whole, which is saved if there is a `path`."""
        model = self.joined(Path(path or "").parent)
        for text in model.record["warnings"]:
            warnings.warn(text, FlaggedQueryWarning, stacklevel=2)
        return published(model, None if path is None else Path(path))

    def joined(self, folder: Path) -> Model:
        """For rbhpc's own use: its record has the warnings, and finds the components from `folder`."""
        space, outputs = ParameterSpace(tuple(self._parameters)), tuple(self._outputs.values())
        require(len(space) and outputs, "A system needs a parameter and an output.")
        equations = [*self._equations, *self._nominal_values()]
        parts = list(map(part_of, self._models.values()))
        plan = ordered(space, parts, self._components, self._unknowns, equations)
        if tolerance := rough_tolerance(self._models.values()):
            plan = _with_light_parts(plan, outputs)
        reduction = CoupledReduction(plan, tuple(own.text for own in equations))
        caveats = list[str]()
        if np.isfinite(central := reduction.solved(space.centre)[0]).all():
            reduction = replace(reduction, plan=replace(plan, start=tuple(central.tolist())))
            caveats += () if tolerance else unsettled(reduction.plan, space.centre)
        if tolerance and plan.start:
            shortcut = fitted_shortcut(space, reduction.plan, tolerance)
            reduction = replace(reduction, shortcut=shortcut)
        models = [(own.name, list(self._models.values())[own.part]) for own in self._components]
        caveats += [f"In {name}: {text}" for name, own in models for text in own.caveats]
        model = Model(
            space,
            outputs,
            reduction,
            caveats=tuple(caveats),
            mesh_errors=CarriedErrors(tuple(_has_total(plan, own) for own in outputs)),
        )
        points = sampling.random(space, SAMPLES)
        notes = [
            *flagged_parts(model, points),
            *(swamped_outputs(model, points) if plan.start else ()),
        ]
        return replace(model, record=self._record(folder) | {"warnings": [*model.caveats, *notes]})

    def _add_variable(self, name: str, unit: str) -> Expr:
        item = symbol("variable", next(self._numbers))
        self._variables.add(name, Variable(item, unit))
        return item

    def _add_unknown(self, name: str, parameter: Parameter) -> Expr:
        item = self._add_variable(name, parameter.unit)
        self._unknowns[item] = Unknown(name, parameter)
        return item

    def _nominal_values(self) -> Iterator[Equation]:
        """For the components' parameters that no equation names."""
        tied = set(walk(*(own.residual for own in self._equations)))
        used = tied | set(walk(*(own.expression for own in self._outputs.values())))
        for index, parameter in enumerate(self._parameters):
            require(
                symbol("parameter", index) in used,
                f"No equation or output uses the parameter '{parameter.name}'.",
            )
        for item in (own for component in self._components for own in component.inputs):
            name, parameter = self._unknowns[item]
            if item not in tied and (value := parameter.nominal) is not None:
                text = f"{name} = {value:g} {parameter.unit}".rstrip() + " (nominal)"
                yield Equation(text, item - value, {item: constant(value)})

    def _record(self, folder: Path) -> dict[str, Any]:
        records = [model.record for model in self._models.values()]
        return {
            "id": uuid.uuid4().hex,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {"rbhpc": VERSION},
            "unknowns": sum(records[own.part].get("unknowns", 0) for own in self._components),
            "truth_solves": sum(own.get("truth_solves", 0) for own in records),
            "parts": [
                {
                    "file": None
                    if isinstance(key, Model)
                    else os.path.relpath(key, folder.resolve()),
                    "id": model.record.get("id"),
                }
                for key, model in self._models.items()
            ],
            "shifts": self._shifts,
        }


def _with_light_parts(plan: Plan, outputs: Sequence[Output]) -> Plan:
    read = plan.needed_for([*plan.residuals, *(own.expression for own in outputs)])[1]
    used = {(c.part, n) for c in plan.components for n, own in enumerate(c.outputs) if own in read}
    parts = (
        lightened(part, [n for owner, n in used if owner == index])
        for index, part in enumerate(plan.parts)
    )
    return replace(plan, parts=tuple(parts))


def _has_total(plan: Plan, output: Output) -> bool:
    known = {
        item
        for component in plan.components
        for item, kind in zip(
            component.outputs, plan.parts[component.part].compiled.layout.total_kinds, strict=False
        )
        if kind != "unknown"
    }
    return known.issuperset(plan.sources([output.expression]))


def _require_name(name: str) -> None:
    require(name.isidentifier(), f"The name '{name}' must be letters, digits and '_'.")


@contextmanager
def _about(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {what}: {error}") from None
