"""The parts of an .xlsx file: its sheets, and the formats that give a number its meaning."""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from newsvendor.errors import InputError
from newsvendor.readers.formats import SAVE_AS, reading
from newsvendor.size_limits import MAX_WORKBOOK_BYTES

# An element tree takes many times the size of its text, and these parts only list sheets and styles.
_MAX_INDEX_BYTES = MAX_WORKBOOK_BYTES // 32
_BUILT_IN_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_BUILT_IN_PERCENTAGE_FORMATS = (9, 10)
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general', re.IGNORECASE)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,9}):[A-Z]{1,3}([0-9]{1,9})"')


def column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


@dataclass(frozen=True)
class NumberStyles:
    dates: list[int]
    percentages: list[int]
    padded: dict[int, int]  # the width of each style that pads with zeros, as `000` does


class Workbook:
    def __init__(self, name: str, archive: zipfile.ZipFile) -> None:
        self.name = name
        self.archive = archive
        # The archive never yields more than it declares, so this bounds the work.
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {MAX_WORKBOOK_BYTES // 2**20} MiB. "
                "Save the table as CSV or Parquet."
            )
        self._stored_names = {_folded(part): part for part in archive.namelist()}
        main = next((part for kind, part in self._links("").values() if kind == "officeDocument"), "")
        root, links = self._tree(main), self._links(main)
        self.parts = dict(links.values())
        self.sheets: dict[str, str] = {}
        self.hidden: set[str] = set()
        for sheet in root.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            kind, part = links[link]
            if kind == "worksheet":
                self.sheets[sheet.attrib["name"]] = part
                if sheet.get("state", "visible") != "visible":
                    self.hidden.add(sheet.attrib["name"])
        self.counts_from_1904 = _is_set(root, "workbookPr", "date1904")
        # Libraries that can't calculate save 0 for each formula and ask the spreadsheet to recalculate.
        self.awaits_calculation = _is_set(root, "calcPr", "fullCalcOnLoad")

    def _stored(self, part: str) -> str:
        """The archive's own spelling of a part's name."""
        return part if part in self.archive.NameToInfo else self._stored_names.get(_folded(part), part)

    def _tree(self, part: str) -> ElementTree.Element:
        if self.archive.getinfo(part).file_size > _MAX_INDEX_BYTES:
            raise InputError(
                f"{self.name}: its {part} passes the limit of {_MAX_INDEX_BYTES // 2**20} MiB. "
                "Copy the table to a new workbook, or save it as CSV."
            )
        return ElementTree.fromstring(self.archive.read(part))

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """By id, the kind and path of each part that this one refers to."""
        folder, name = posixpath.split(part.replace("\\", "/"))
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                self._stored(posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")),
            )
            for link in self._tree(self._stored(posixpath.join(folder, "_rels", f"{name}.rels")))
        }

    def number_styles(self) -> NumberStyles:
        dates, percentages, padded = [], [], {}
        if "styles" in self.parts:
            root = self._tree(self.parts["styles"])
            codes = {
                int(entry.attrib["numFmtId"]): entry.get("formatCode", "")
                for entry in root.iterfind("{*}numFmts/{*}numFmt")
            }
            for style, entry in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
                number = int(entry.get("numFmtId", "0"))
                if number not in codes:
                    dates += [style] if number in _BUILT_IN_DATE_FORMATS else []
                    percentages += [style] if number in _BUILT_IN_PERCENTAGE_FORMATS else []
                elif re.search("[dmyhs]", _FORMAT_LITERALS.sub("", codes[number]), re.IGNORECASE):
                    dates.append(style)
                elif "%" in _FORMAT_LITERALS.sub("", codes[number]):
                    percentages.append(style)
                elif re.fullmatch("00+", codes[number]):
                    padded[style] = len(codes[number])
        return NumberStyles(dates, percentages, padded)

    def merges(self, sheet: str) -> dict[int, list[tuple[int, int]]]:
        """By column position, the first and last row of each cell that is merged downwards."""
        found: dict[int, list[tuple[int, int]]] = {}
        with self.archive.open(self.sheets[sheet]) as part:
            rest = b""
            while block := part.read(2**21):
                whole, _, rest = (rest[-200:] + block).rpartition(b">")
                for letters, first, last in _MERGE.findall(whole):
                    if int(last) > int(first):
                        position = column_number(letters.decode()) - 1
                        found.setdefault(position, []).append((int(first), int(last)))
        return found

    def has_text_near_top(self, sheet: str, text: str) -> bool:
        """Whether a cell near the top holds this plain text, in the sheet or among the first shared strings."""
        for name in filter(None, (self.sheets[sheet], self.parts.get("sharedStrings"))):
            with self.archive.open(name) as part:
                if f">{text}<".encode() in part.read(2**16):
                    return True
        return False

    def has_cells(self, sheet: str) -> bool:
        with self.archive.open(self.sheets[sheet]) as part:
            start = part.read(2**20)
            return bool(re.search(rb"<(\w+:)?(v|is|f)[ >]", start) or part.read(1))


def _folded(part: str) -> str:
    """Part names are URIs, compared without case. Some Windows libraries store them with backslashes."""
    return unquote(part).replace("\\", "/").lstrip("/").lower()


def _is_set(root: ElementTree.Element, tag: str, attribute: str) -> bool:
    return any(element.get(attribute) in ("1", "true") for element in root.iterfind(f"{{*}}{tag}"))


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    damaged = InputError(f"{path.name} is damaged or not an .xlsx workbook. {SAVE_AS}")
    try:
        with reading(path.name), zipfile.ZipFile(path) as archive:
            yield Workbook(path.name, archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, LookupError, ValueError):
        raise damaged from None
    except RuntimeError:  # zipfile's word for encryption and for unknown compression
        raise damaged from None


def list_sheets(path: Path) -> dict[str, bool]:
    """Each sheet, and whether it is in use: visible and not empty."""
    with open_workbook(path) as workbook:
        return {sheet: sheet not in workbook.hidden and workbook.has_cells(sheet) for sheet in workbook.sheets}
