"""Opens an .xlsx archive, and reads its list of sheets and the formats that give a number its meaning."""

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

from newsvendor.common.size_limits import MAX_WORKBOOK_BYTES
from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import SAVE_AS, translate_os_errors

# An element tree takes many times the size of its text, and these members only list sheets and styles.
_MAX_INDEX_BYTES = MAX_WORKBOOK_BYTES // 32
_BUILT_IN_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_BUILT_IN_PERCENTAGE_FORMATS = (9, 10)
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general', re.IGNORECASE)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,9}):[A-Z]{1,3}([0-9]{1,9})"')


def column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


@dataclass(frozen=True)
class NumberStyles:
    dates: list[int]
    percentages: list[int]
    padded: dict[int, int]  # the width of each style that pads with zeros, as `000` does


class Workbook:
    def __init__(self, name: str, archive: zipfile.ZipFile) -> None:
        self.name = name
        self.archive = archive
        # zipfile never unpacks more than a member's declared size, so this check bounds the work.
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {MAX_WORKBOOK_BYTES // 2**20} MiB. "
                "Save the table as CSV or Parquet."
            )
        self._stored_names = {_comparable_name(member): member for member in archive.namelist()}
        main = next((member for kind, member in self._links("").values() if kind == "officeDocument"), "")
        root = self._tree(main)
        links = self._links(main)
        self.members = dict(links.values())
        self.sheets: dict[str, str] = {}
        self.hidden: set[str] = set()
        for sheet in root.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            kind, member = links[link]
            if kind == "worksheet":
                self.sheets[sheet.attrib["name"]] = member
                if sheet.get("state", "visible") != "visible":
                    self.hidden.add(sheet.attrib["name"])
        self.counts_from_1904 = _is_set(root, "workbookPr", "date1904")
        # Libraries that can't calculate save 0 for each formula and ask the spreadsheet to recalculate.
        self.needs_recalculation = _is_set(root, "calcPr", "fullCalcOnLoad")

    def _stored_name(self, member: str) -> str:
        """Return the archive's own spelling of a member's name."""
        return member if member in self.archive.NameToInfo else self._stored_names.get(_comparable_name(member), member)

    def _tree(self, member: str) -> ElementTree.Element:
        if self.archive.getinfo(member).file_size > _MAX_INDEX_BYTES:
            raise InputError(
                f"{self.name}: its {member} passes the limit of {_MAX_INDEX_BYTES // 2**20} MiB. "
                "Copy the table to a new workbook, or save it as CSV."
            )
        return ElementTree.fromstring(self.archive.read(member))

    def _links(self, member: str) -> dict[str, tuple[str, str]]:
        """Return, by id, the kind and path of each member that this one refers to."""
        folder, name = posixpath.split(member.replace("\\", "/"))
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                self._stored_name(posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")),
            )
            for link in self._tree(self._stored_name(posixpath.join(folder, "_rels", f"{name}.rels")))
        }

    def number_styles(self) -> NumberStyles:
        dates = []
        percentages = []
        padded = {}
        if "styles" in self.members:
            root = self._tree(self.members["styles"])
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
        """Return, by column position, the first and last row of each cell that is merged downwards."""
        found: dict[int, list[tuple[int, int]]] = {}
        with self.archive.open(self.sheets[sheet]) as member:
            rest = b""
            while block := member.read(2**21):
                whole, _, rest = (rest[-200:] + block).rpartition(b">")
                for letters, first, last in _MERGE.findall(whole):
                    if int(last) > int(first):
                        position = column_number(letters.decode()) - 1
                        found.setdefault(position, []).append((int(first), int(last)))
        return found

    def has_text_near_top(self, sheet: str, text: str) -> bool:
        """Return whether this plain text is near the top of the sheet, or among the first shared strings."""
        for name in filter(None, (self.sheets[sheet], self.members.get("sharedStrings"))):
            with self.archive.open(name) as member:
                if f">{text}<".encode() in member.read(2**16):
                    return True
        return False

    def has_cells(self, sheet: str) -> bool:
        with self.archive.open(self.sheets[sheet]) as member:
            start = member.read(2**20)
            return bool(re.search(rb"<(\w+:)?(v|is|f)[ >]", start) or member.read(1))


def _comparable_name(member: str) -> str:
    """Normalise a member's name for comparison. It may be URL-encoded, in any case, or written with backslashes."""
    return unquote(member).replace("\\", "/").lstrip("/").lower()


def _is_set(root: ElementTree.Element, tag: str, attribute: str) -> bool:
    return any(element.get(attribute) in ("1", "true") for element in root.iterfind(f"{{*}}{tag}"))


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    try:
        with translate_os_errors(path.name), zipfile.ZipFile(path) as archive:
            yield Workbook(path.name, archive)
    except InputError:
        raise
    # zipfile raises RuntimeError for encryption and for unknown compression.
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, LookupError, ValueError, RuntimeError):
        raise InputError(f"{path.name} is damaged or not an .xlsx workbook. {SAVE_AS}") from None


def list_sheets(path: Path) -> dict[str, bool]:
    """Return each sheet's name, and whether it is in use: visible and not empty."""
    with open_workbook(path) as workbook:
        return {sheet: sheet not in workbook.hidden and workbook.has_cells(sheet) for sheet in workbook.sheets}
