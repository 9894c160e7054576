"""Which model decides a batch."""

from newsvendor.maths.models.items import Items
from newsvendor.maths.models.mixed import MixedReservation, MixedTiming
from newsvendor.maths.models.model import Model
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.maths.models.purchase_timing import PurchaseTiming
from newsvendor.maths.models.reservation import Reservation
from newsvendor.maths.models.second_order import SecondOrder


def model_of(items: Items) -> Model:
    if items.second_order is not None:
        return SecondOrder()
    if items.reservation is not None:
        return MixedReservation() if items.is_mixed else Reservation()
    if items.window is not None:
        return MixedTiming() if items.is_mixed else PurchaseTiming()
    return ORDER_QUANTITY
