"""Which model decides a batch."""

from newsvendor.models.items import Items
from newsvendor.models.mixed import MixedReservation, MixedTiming
from newsvendor.models.model import Model
from newsvendor.models.order_quantity import ORDER_QUANTITY
from newsvendor.models.purchase_timing import PurchaseTiming
from newsvendor.models.reservation import Reservation
from newsvendor.models.second_order import SecondOrder


def model_of(items: Items) -> Model:
    if items.second_order is not None:
        return SecondOrder()
    if items.reservation is not None:
        return MixedReservation() if items.is_mixed else Reservation()
    if items.window is not None:
        return MixedTiming() if items.is_mixed else PurchaseTiming()
    return ORDER_QUANTITY
