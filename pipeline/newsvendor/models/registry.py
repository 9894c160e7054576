"""Which model decides a batch."""

from newsvendor.models.items import Items
from newsvendor.models.model import Model
from newsvendor.models.order_quantity import ORDER_QUANTITY
from newsvendor.models.purchase_timing import PurchaseTiming
from newsvendor.models.reservation import Reservation


def model_of(items: Items) -> Model:
    if items.reservation is not None:
        return Reservation()
    return PurchaseTiming() if items.window is not None else ORDER_QUANTITY
