"""A term as the engine is told of it, and the base of terms that a user can list in `source`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from fvphase.problem import checks
from fvphase.problem.functions import Function, UserFunction, describe
from fvphase.problem.names import Names


@dataclass(frozen=True, eq=False)
class Statement:
    kind: str  # its key in the engine's catalogue
    density: int = 0
    axis: str | None = None  # whose pass it joins; None for the contiguous one
    functions: dict[str, UserFunction] = field(default_factory=dict)  # by role
    settings: dict[str, Any] = field(default_factory=dict)


class SourceTerm(checks.Immutable):
    """A subclass names its `kind`, and sets `functions` and `settings` when it is built.

    It is then bound, fingerprinted and handed to the engine with no more code, and the remap and
    the ensemble refuse it.
    """

    kind: ClassVar[str]
    roles: ClassVar[Mapping[str, tuple[str, ...]]]  # the kinds of name that each function may take
    functions: Mapping[str, Function]
    settings: Mapping[str, Any]  # numbers and words, for the engine's builder

    @property
    def moves_along(self) -> tuple[str, ...]:
        """The axes along which it moves individuals. They are moving axes, as with a velocity."""
        return ()

    def bind(self, names: Names, label: str) -> Statement:
        """`label` says where it stands. A subclass may check itself against the names here."""
        functions = {
            role: names.bind(function, f"the {role} of {label}", self.roles[role])
            for role, function in self.functions.items()
        }
        return Statement(self.kind, functions=functions, settings=dict(self.settings))

    def __repr__(self) -> str:
        parts = [*map(describe, self.functions.values())]
        parts += [f"{name}={value!r}" for name, value in self.settings.items()]
        return f"{type(self).__name__}({', '.join(parts)})"
