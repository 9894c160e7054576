"""The words by which purchasing and stock systems name their columns and their statuses, as regular expressions.

They are searched for in lower case, with a single space between words.
"""

import re
from functools import lru_cache


@lru_cache(maxsize=10_000)
def spaced(text: str) -> str:
    """Return the words of a header or a cell: `QtyReceived (base)` becomes `qty received base`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def has(pattern: str, text: str) -> bool:
    """Return whether the text holds one of the pattern's words or phrases, whole."""
    return re.search(rf"\b(?:{pattern})\b", spaced(text)) is not None


# Headers
REMARK = r"notes?|comments?|remarks?|memo|desc|descriptions?|names?|title|barcode|ean|upc|gtin|category|brand|address"
PARTY = r"customer|client|buyer|cashier|carrier|via|terms|incoterms?|tags"
PAYMENT = r"payment|billing|invoic(e|ing) status|fulfil+ment"
STATUS = (
    r"\w*status|stage|lifecycle|life cycle|^state$|(order|po|line|stock|item|workflow) state|statut|estado|[eé]tat"
    r"|situation|stato|zustand"
)
MOVEMENT = (
    r"(movement|move|mvt|document|doc|transaction|trans|txn|entry|voucher|record|line|invoice|stock) ?(type|kind|code)"
    r"|^movement$|^reason( code)?$|^type$|belegart|bewegungsart"
)
RECEIVED = (
    r"received|receipted|recd|rcvd|rec d|recv|delivered|fulfilled|accepted|(aus)?geliefert|reçue?s?|recibid[oa]"
    r"|\w+(received|recv)|received\w+|receipts|rec|rcv|grn?|arrived|booked in|mottag\w+|ontvangen"
)
OUTSTANDING = (
    r"outstanding|pending|remain(ing|der)?|o s|awaiting|open|bal(ance)?|back ?order(ed)?"
    r"|undelivered|unreceived|due|left|still"
    r"|to (be )?(receive|deliver|come)(e?d)?|not (yet )?(received|delivered)|offene?|restmenge|reste|pendiente"
)
LOST = r"cancel+ed|rejected|damaged|returned|refused"
RESERVED = (
    r"reserved|reservations?|allocated|committed|promised|blocked|quarantined?|damaged|on hold|reserviert"
    r"|held|earmarked|unavailable|outgoing|sales orders?|on so|inspection|assigned|picked"
    r"|réservée?|reservad[oa]"
)
BACKORDERED = r"back ?order(ed|s)?|backlog|owed|unfulfilled|pre ?order(ed|s)?|rückstand"
AVAILABLE = r"available|free|net|sellable|verfügbar"
MONEY = r"amount|amt|value|price|cost|total cost|rate|percent|pct|usd|eur|gbp|^open balance$"
QUANTITY = r"qty|quantity|menge|antal|aantal|quantité|qté|cantidad"
OTHER_NUMBER = (
    r"ordered|order|billed|invoiced?|min\w*|max\w*|moq|stock|hand|tax|vat|discount|disc|freight|shipping|weight"
    r"|total|subtotal|line|id|no|number|priority|version|revision|sequence"
)
UNIT = (
    r"uom|u o m|um|u m|uo m|units? of measure(ment)?|^(\w+ )?unit( code| name| type)?$|packaging|einheit|unité|unidad"
    r"|^units$|^pack( type)?$|oun|bun|enhet|eenheid"
)
CONVERSION = r"conversion( factor| rate)?|(uom|unit) (factor|ratio)|^factor$|multiplier|per (unit of measure|uom)"
PACK_SIZE = (
    r"(units|qty|quantity|pcs|pieces|items|eaches) (per|in) \w+|(case|pack|carton|box) (size|pack|qty|quantity)"
    r"|(per|units|qty|pcs) (case|pack|carton|box)|^pack$|vpe"
)
DUE = (
    r"due|expected|required|requested|need(ed)?|delivery|deliver|eta|arrival|arrives?|promised?|schedule[d]?|planned"
    r"|receipt|receive|confirmed|revised|liefer\w+|livraison|entrega"
)
REVISED = r"revised|confirmed|rescheduled|new|updated|latest"
PLACED = r"order(ed)?|po|created?|creation|placed|issued?|document|transaction|approved|modified|raised|bestell\w+"
UNTIL = r"until|up ?to|to|till|through|thru|ends?|ending|finish|stop|expir\w+|last day|bis|fin|hasta"
SINCE = r"from|starts?|starting|begins?|since|effective|ab|von|début|desde"
EXPIRY = r"expir\w+|exp|best before|bbd|bbe|use by|sell by|mhd|dlc|caducidad"
SUPPLIER = (
    r"supplier|vendor|seller|partner|lieferant|fournisseur|proveedor|leverantör|leverancier"
    r"|wholesaler|distributor|creditor|fornitore"
)
CURRENCY = r"currency|curr?|ccy|crcy|währung|devise|moneda|valuta"
CURRENCY_CODES = "USD|EUR|GBP|CHF|SEK|NOK|DKK|PLN|CZK|CAD|AUD|NZD|JPY|CNY|INR|MXN|BRL|ZAR"
BUYING = rf"cost|purchas\w+|buy(ing)?|{SUPPLIER}"
REPLACED = r"replace(d|ment)|supersed\w+|supersession|successor|substitute(d by)?|new (sku|item|code)|nachfolger"
LOT = r"batch|lot|bin|serial|charge|pallet"
ACTIVE = r"active|enabled|purchas(e)?able|orderable|can be purchased|purchase ok|is purchase item|listed|aktiv|to ?buy"
PROMOTION = r"promo\w*|^on (sale|deal|offer)$|^campaign\w*"
ON_ORDER = (
    r"^(qty |quantity |units |stock )?(on ?order|ordered|in ?transit|incoming|inbound)( qty| quantity| units| stock)?$"
    r"|^(open|on) (po|purchase order|order)s?( qty| quantity| units)?$"
)

# Cells, and the headers of flags
CANCELLED = r"void(ed)?|cancel+(ed|ation)?|storn\w+|annul\w+|anulad[oa]|delet(ed|ion)|aborted|makulerad"
UNSENT = r"draft|rfq|quot(e|ation)|request for quotation|pro ?forma|estimate|(to|not) approved?|entwurf|brouillon"
RETURNED = r"refund(ed|s)?|return(ed|s)?|credit( ?note| ?memo)|^credit$|crn|gutschrift|retoure?|avoir|rma"
NO_SALE = (
    r"transfers?|write ?offs?|written off|adjust\w*|adjmt|scrap(ped)?|shrink\w*|waste|wastage|spoil\w+|damaged?"
    r"|^receipt$|(goods|purchase|material) receipt|^purchase$|samples?|stock ?take|stock count|reconciliation"
    r"|theft|breakage|stock (entry|move)|^bill$|internal|consumption|umlagerung|inventur"
)
NOT_COMING = (
    r"closed|done|completed?|finished|received|delivered|fulfil+ed|rejected|declined|hold|stopped|expired|to bill"
    r"|billed|^pending bill(ing)?$"
    r"|geschlossen|abgeschlossen|erledigt|geliefert|clôturée?|cerrad[oa]"
)
NOT_FOR_STOCK = r"return|blanket|drop ?ship\w*"
# These mean that nothing more will come, even beside a word such as "partly".
FINAL = r"closed|^pending bill(ing)?$|not approved"
PARTLY = r"part|partial(ly)?|partly|not|un|to be|awaiting|pending|teilweise"
UNSELLABLE = (
    r"quarantined?|blocked|damaged|expired|reserved|in transit|hold|scrap(ped)?|inspection|qc|rejected|gesperrt"
)
ENDED = (
    r"discontinued?|discont|inactive|obsolete|de ?listed|archived|end of life|eol|disabled|blocked|phased? out|retired"
    r"|isinactive|deprecated|run ?out|withdrawn|do not (re)?order|not active|ausgelistet|gesperrt|inaktiv"
)
ORDINARY = (
    r"open|confirmed|ordered|purchase|approved|sent|released|pending|partial(ly)?|partly|receive|active|issued|placed"
    r"|submitted|acknowledged|transit|shipped|paid|completed?|done|closed|posted|fulfil+ed|delivered|received|sales?"
    r"|sold|invoiced?|order|ok|available|unrestricted|good|valid|current|live|new|item|product|settled|success\w*"
    r"|authori[sz]ed|delivery|free|accepted|captured|^601$|^251$"  # the last two are SAP's codes for a sale
)
PACK = (
    r"box(es)?|bx|cases?|cs|cartons?|ctn|packs?|pk|dozens?|dz|doz|pallets?|crates?|trays?|bundles?|outers?|karton"
    r"|bags?|sacks?|car|pal|pac|rolls?|drums?|kegs?|(box|cs|case|pk|pack|ctn)\d+|\d+(pk|pack)"
)
SINGLE = r"each|ea|units?|pcs?|pieces?|nos|st|stk|stück"
