"""What the rest of the product needs to know about a demand family that users can name."""

from collections.abc import Callable
from dataclasses import dataclass

from newsvendor.arrays import Floats
from newsvendor.demand.base import Demand

# Reads one of a batch's demand columns by its last word: mean, std, min, mode, max or df.
Parameter = Callable[[str], Floats]


@dataclass(frozen=True)
class Family:
    build: Callable[[Parameter], Demand]
    # The parameters that it reads. A row must fill in `std` if it is here, and draws a warning for one that isn't.
    parameters: tuple[str, ...] = ("mean", "std")
    # Any mean and std can be matched, and the demand has `narrowed`. Purchase timing and EVAI's references need this.
    has_free_std: bool = False
    # The demand is a `Symmetric`, so it can put weight below zero.
    can_be_negative: bool = False
    # It is continuous and has no closed form for a noisy shelf, so it can share a batch with others like it.
    can_be_assorted: bool = False
