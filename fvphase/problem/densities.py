"""The names of a model's densities, and terms that are stated by density."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, TypeAlias, TypeVar

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks

T = TypeVar("T")
ByDensity: TypeAlias = T | Mapping[str, T]


def density_names(model: Any) -> tuple[str, ...]:
    """In the model's order. A model that names none has one, which is u."""
    return model.densities or ("u",)


def checked_densities(stated: Any) -> tuple[str, ...]:
    if stated is None:
        return ()
    if not isinstance(stated, list | tuple) or not stated:
        raise ModelError(
            f"densities is {checks.brief(stated)}. Give a list of names, such as ['S', 'I'], "
            "or leave it out for one density, u."
        )
    for name in stated:
        checks.check_name(name, "density")
    if "u" in stated:
        raise ModelError(
            "A density cannot be named 'u', since in a term u stands for whichever density the "
            "term acts on. Rename it, to 'U' for instance."
        )
    return tuple(map(str, stated))


def by_density(
    stated: Any, what: str, densities: tuple[str, ...], check: Callable[[Any, str], Any]
) -> Any:
    """A checked term that holds for every density, or a dict of them by density."""
    if not isinstance(stated, Mapping):
        return check(stated, what)
    if not densities:
        raise ModelError(
            f"{what} is {checks.brief(stated)}, but the model has one density. Give the term "
            f"itself, such as a function or a number, or state densities={list(stated)}."
        )
    for name in stated:
        if name not in densities:
            raise ModelError(
                f"{what} has {name!r}, which is not a density. {suggest(name, densities)}"
            )
    return MappingProxyType(
        {name: check(term, f"{what} for {name!r}") for name, term in stated.items()}
    )


def own_terms(by_axis: Mapping[str, Any], density: str) -> dict[str, Any]:
    """By axis, the terms that hold for one density."""
    return {
        axis: term[density] if isinstance(term, MappingProxyType) else term
        for axis, term in by_axis.items()
        if not isinstance(term, MappingProxyType) or density in term
    }


def own_sources(stated: Any, density: str) -> list[Any]:
    """Those that hold for one density. Lists and dicts by density may hold each other."""
    if isinstance(stated, MappingProxyType):
        return own_sources(stated.get(density), density)
    if isinstance(stated, tuple):
        return [source for each in stated for source in own_sources(each, density)]
    return [] if stated is None else [stated]
