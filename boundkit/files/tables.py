"""CSV files and workbooks as numbered rows of text."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from boundkit import limits
from boundkit.errors import InputError, quoted, unknown
from boundkit.files import text

Row = tuple[int, list[str]]

_HEAD = 200
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NUMERIC = re.compile(
    r"[-+−]?([\d.,][\d.,/ ]*(e[-+]?\d+)?|nan|inf(inity)?|#?n/?a|null|.*sqrt\(.*)", re.I
)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.I)
_TOTALS = {"total", "totals", "grand total", "subtotal", "sum"}
# Over a first column, these say that it holds labels, even if they are numbers.
_OVER_LABELS = {"", "#", "id", "index", "name", "queue", "schedule", "slot", "time", "unnamed: 0"}
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


def matched(labels: Sequence[str], queues: Sequence[str]) -> list[int]:
    """Each queue's place among the labels. Empty if no label is a queue's name."""
    present, wanted = list(map(folded, labels)), list(map(folded, queues))
    if set(present).isdisjoint(wanted):
        return []
    if sorted(present) != sorted(wanted):
        raise InputError(
            f"is labelled {quoted(list(labels))}, but the queues are {quoted(list(queues))}; give"
            " each queue's name once, and no other"
        )
    return list(map(present.index, wanted))


def _looks_numeric(cell: str) -> bool:
    return len(cell) < 1000 and bool(_NUMERIC.fullmatch(cell.strip()))


def _delimiter(lines: list[str]) -> str:
    """A semicolon, tab or bar on most lines wins, since commas may then be decimal."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]
    for mark in ";\t|":
        counts = Counter(line.count(mark) for line in bare)
        if counts and 2 * counts[0] <= len(bare) and mark in bare[-1]:
            return mark
    spaced = bare and all(
        re.fullmatch(r"\s*[\d.e+-]+( +[\d.e+-]+)+\s*", line) for line in bare[-3:]
    )
    return " " if spaced else ","


def _cell(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


class Table:
    """Read once, from top to bottom. Rows with nothing in them are passed over."""

    def __init__(self, path: Path, sheet: str | None = None) -> None:
        self.path, self.delimiter, self.header = path, "", list[str]()
        self._decimal_commas = False
        with path.open("rb") as file:
            rows = self._workbook(sheet) if file.read(4) in _WORKBOOKS else self._text()
        self.rows: Iterator[Row] = (row for row in rows if "".join(row[1]).strip())

    def _text(self) -> Iterator[Row]:
        with text.opened(self.path) as file:
            head = list(itertools.islice(iter(lambda: file.readline(10**7), ""), _HEAD))
            if head and (hint := re.fullmatch(r'"?sep=(.)"?\n', head[0], re.I)):
                self.delimiter, head[0] = hint[1], "\n"
            self.delimiter = self.delimiter or _delimiter(head)
            lines: Iterable[str] = itertools.chain(head, file)
            lines = map(str.strip, lines) if self.delimiter == " " else lines
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            line, warned = 1, False
            try:
                for cells in reader:
                    if reader.line_num > line and not warned:
                        span, warned = f"lines {line} to {reader.line_num}", True
                        text.warn(self.path, f"quotation marks join {span} into one row")
                    yield line, cells
                    line = reader.line_num + 1
            except csv.Error as error:
                raise InputError(f"line {line}: {error}; check its quotation marks") from None

    def _workbook(self, sheet: str | None) -> Iterator[Row]:
        from python_calamine import CalamineError, CalamineWorkbook

        limits.MATRIX_BYTES.enforce(self.path.stat().st_size)
        try:
            with self.path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            if sheet is not None and sheet not in book.sheet_names:
                raise InputError(unknown("sheet", sheet, book.sheet_names))
            sheets = map(book.get_sheet_by_name, book.sheet_names if sheet is None else [sheet])
            filled = [each for each in sheets if each.height]
        except (CalamineError, OSError):
            raise InputError("cannot be read as a workbook; save it again, or as CSV") from None
        if len(filled) > 1:
            raise InputError(
                f"has {len(filled)} sheets with data; name one, like sheet = {filled[0].name!r}"
            )
        for each in filled:
            top = (each.start or (0, 0))[0]
            for number, cells in enumerate(each.to_python(), top + 1):
                yield number, list(map(_cell, cells))

    def _start_at(self, head: list[Row], first: int, header: bool) -> None:
        if titles := head[: first - header]:
            lines = (
                f"line {titles[0][0]}"
                if len(titles) == 1
                else f"lines {titles[0][0]} to {titles[-1][0]}"
            )
            text.warn(self.path, f"took {lines} as a title, not as data")
        self.header = head[first - 1][1] if header else []
        self.rows = itertools.chain(head[first:], self.rows)

    def find(self, names: Sequence[str], *, required: bool = True) -> list[int]:
        """Go past the first row that has these column names, and give their places."""
        head = list(itertools.islice(self.rows, _HEAD))
        for index, (line, cells) in enumerate(head):
            present = list(map(folded, cells))
            if all(folded(name) in present for name in names):
                for name in names:
                    if present.count(folded(name)) > 1:
                        raise InputError(f"line {line}: two columns are named {name!r}; rename one")
                self._start_at(head, index + 1, header=True)
                return [present.index(folded(name)) for name in names]
        self.rows = itertools.chain(head, self.rows)
        if not required:
            return []
        line, cells = max(head, key=lambda row: sum(map(bool, row[1])), default=(1, []))
        missing = next(name for name in names if folded(name) not in map(folded, cells))
        mend = (
            unknown("column", missing, [cell[:40] for cell in cells[:12]]) if cells else "is empty"
        )
        raise InputError(f"line {line}: {mend}")

    def find_numbers(self, queues: Sequence[str]) -> list[int]:
        """Go past any titles and header, and give the places of the columns of numbers."""
        head = list(itertools.islice(self.rows, _HEAD))
        numeric = (
            index for index, (_, cells) in enumerate(head) if any(map(_looks_numeric, cells))
        )
        if (first := next(numeric, None)) is None:
            raise InputError(
                "has no numbers; give a row of numbers for each schedule, queue or slot"
            )
        self._start_at(head, first, header=first > 0)
        data = [cells for _, cells in head[first:]]
        width = max(
            place + 1
            for cells in (self.header, data[0])
            for place, x in enumerate(cells)
            if x.strip()
        )
        labelled = len(data[0]) > 1 and not any(_looks_numeric(cells[0]) for cells in data)
        if labelled and not self.header and any(cells[0].strip() for cells in data):
            text.warn(self.path, "took the first column as labels, not as data")
        corner, *others = map(folded, self.header[:width] or [""])
        named = len(others) == width - 1 > 0 and all(others) and corner not in map(folded, queues)
        if not labelled and named and corner in _OVER_LABELS:
            text.warn(self.path, "took the first column as labels, not as data")
            labelled = True
        if total := next((x for x in self.header[labelled:] if folded(x) in _TOTALS), None):
            raise InputError(f"has a column {quoted(total)}, which would count twice; remove it")
        return list(range(labelled, width))

    def names(self, places: Sequence[int]) -> list[str]:
        """The header over these columns, if it covers them."""
        return [self.header[k].strip() for k in places] if max(places) < len(self.header) else []

    def numbers(
        self, places: Sequence[int]
    ) -> Iterator[tuple[list[int], list[str], list[list[str]]]]:
        """Line numbers, the first column if it holds labels, and the chosen columns."""
        labelled = 0 not in places
        for lines, columns in self.chunks([0, *places] if labelled else places):
            labels = columns.pop(0) if labelled else []
            for line, label in zip(lines, labels):
                if label.lower() in _TOTALS:
                    raise InputError(f"line {line}: is a total, which would count twice; remove it")
            yield lines, labels, self.with_points(lines, columns)

    def chunks(self, places: Sequence[int]) -> Iterator[tuple[list[int], list[list[str]]]]:
        """Line numbers, and the text of the chosen columns. A ragged row is an error."""
        least, total = max(places) + 1, 0
        width = max(least, len(self.header))
        while rows := list(itertools.islice(self.rows, max(1, 200_000 // width))):
            limits.TRACE_ROWS.enforce(total := total + len(rows))
            for line, cells in rows:
                if len(cells) != width and (len(cells) < least or "".join(cells[width:]).strip()):
                    raise InputError(
                        f"line {line}: has {len(cells)} entries, where the first row has {width};"
                        " make them equal, and with decimal commas put semicolons between entries"
                    )
            yield (
                [line for line, _ in rows],
                [[cells[k].strip() for _, cells in rows] for k in places],
            )
        if not total:
            raise InputError("has no rows below its header; add the data")

    def with_points(self, lines: list[int], columns: list[list[str]]) -> list[list[str]]:
        """Decimal commas as points. A mark that may separate thousands is an error."""
        commas = [
            x for column in columns for x in column if "," in x and _DECIMAL_COMMA.fullmatch(x)
        ]
        if commas and (self.delimiter == ";" or not all(map(_GROUPED.fullmatch, commas))):
            self._decimal_commas = True
        if not commas and not self._decimal_commas:
            return columns
        doubtful = "." if self._decimal_commas else ","
        for column in columns:
            for line, x in zip(lines, column):
                if doubtful in x and _GROUPED.fullmatch(x):
                    raise InputError(
                        f"line {line}: {quoted(x)} may be thousands or a decimal; write decimals"
                        " with a point throughout, and thousands with no mark"
                    )
        return [
            [x.replace(",", ".") if _DECIMAL_COMMA.fullmatch(x) else x for x in c] for c in columns
        ]
