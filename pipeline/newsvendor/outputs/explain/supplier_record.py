"""What `explain` says of how late a SKU's supplier is."""

from newsvendor.common.wording import count_of, printable
from newsvendor.orders.lateness import FEWEST_DELIVERIES
from newsvendor.orders.suppliers import records_of
from newsvendor.outputs.explain.explained_sku import ExplainedSku, record
from newsvendor.outputs.explain.lookup import FoundSku
from newsvendor.outputs.explain.phrases import clipped
from newsvendor.schemas.supplier_tables import SUPPLIERS


def supplier_sentences(found: FoundSku, explained: ExplainedSku) -> list[str]:
    """Return the supplier's record and what the order makes of it, or nothing if it has never been late."""
    facts = record(records_of(found.lines("policies"), found.run.table(SUPPLIERS.name)))
    if not facts["deliveries"] or not (facts["mean_lateness"] or facts["planned_lateness"]):
        return []
    name = "The supplier" if facts["supplier"] is None else printable(clipped(facts["supplier"]))
    deliveries = "1 delivery" if facts["deliveries"] == 1 else f"{facts['deliveries']:,} deliveries"
    overdue = f", and has {facts['overdue_deliveries']:,} overdue" * bool(facts["overdue_deliveries"])
    past = (
        f"{name} was on time with {facts['on_time_share']:.0%} of {deliveries}, and "
        f"{facts['mean_lateness']:.1f} days late on average{overdue}."
    )
    if explained.inputs["lead_periods_std"] is not None:
        return [past, "This SKU's lead_periods_std is used in place of that record."]
    if facts["planned_lateness"] is not None:
        usual = int(facts["usual_lateness"])
        within = f"no more than {count_of(usual, 'day')} late" if usual else "on time"
        return [past, f"The order allows for late deliveries, and expects 19 in 20 to be {within}."]
    if not found.run.manifest["settings"]["orders"]["learn_lateness"]:
        return [past, "The lead is taken as given, as learn_lateness is false."]
    if facts["deliveries"] < FEWEST_DELIVERIES:
        return [past, f"The lead is taken as given until there are {FEWEST_DELIVERIES} deliveries to go by."]
    return [past, "That is too rare to allow for, so the lead is taken as given."]
