"""The demand families that users can name. The schema, the settings, the docs and the tests all use these lists."""

from importlib import import_module

from newsvendor.maths.demand.base import Family

# Each is the name of a file in `families`, which defines FAMILY.
_NAMES = (
    "normal",
    "lognormal",
    "gamma",
    "student_t",
    "uniform",
    "triangular",
    "truncated_normal",
    "exponential",
    "poisson",
    "negative_binomial",
    "distribution_free",
)
FAMILIES: dict[str, Family] = {
    name: import_module(f"newsvendor.maths.demand.families.{name}").FAMILY for name in _NAMES
}

# A family with at most this probability below zero keeps its textbook formulas, so that users' own checks match.
MOST_NEGATIVE_WEIGHT = 0.025
TIMING_FAMILIES = tuple(name for name, family in FAMILIES.items() if family.has_free_std)
# EVAI compares a reference family with Scarf's bound, so the bound itself can't be a reference.
REFERENCE_FAMILIES = tuple(name for name in TIMING_FAMILIES if name != "distribution_free")


def families_that_read(parameter: str) -> tuple[str, ...]:
    return tuple(name for name, family in FAMILIES.items() if parameter in family.parameters)
