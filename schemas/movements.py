"""The kinds of line in `stock_movements`."""

from enum import StrEnum, auto


class Movement(StrEnum):
    """The members are in the order in which a day's movements are listed."""

    COUNT = auto()
    BROUGHT_FORWARD = auto()  # the stock that an accepted run worked out, for a SKU with no count
    DELIVERY = auto()
    ASSUMED_DELIVERY = auto()  # a line of the book that is taken to have come on time
    CUSTOMER_RETURN = auto()
    ADJUSTMENT = auto()
    SALE = auto()
    ESTIMATED_SALE = auto()  # on a day that the history doesn't reach
    RETURN_TO_SUPPLIER = auto()
    UNEXPLAINED = auto()  # units that left an empty shelf, or that a later delivery is taken to have supplied
    EXPIRY = auto()
    SALVAGE = auto()
