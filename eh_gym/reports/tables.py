"""One table type, written for a terminal, Markdown or CSV. Whatever a user named stays text in each."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

SPELLED_OUT = "eh_gym.spelled_out"  # An encoding's handler for the characters that it lacks.
_PLAIN = {
    "±": "+/-",
    "–": "-",
    "−": "-",
    "≥": ">=",
    "≤": "<=",
    "×": "x",
    "·": "*",
    "°": " deg",
    "µ": "u",
    "μ": "u",
    "─": "-",
    "†": "*",
}
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "±": r"$\pm$", "–": "--",
    "†": r"\dag{}", "×": r"$\times$", "µ": r"$\mu$",
}  # fmt: skip


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)

    def plain(char: str) -> str:
        base = unicodedata.normalize("NFKD", char)[0]
        greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(base, ""))
        return _PLAIN.get(char) or (base if base.isascii() else greek[1].lower() if greek else ascii(char)[1:-1])

    return "".join(map(plain, error.object[error.start : error.end])), error.end


codecs.register_error(SPELLED_OUT, _spell_out)


def printable(text: object) -> str:
    """Return text with control characters spelled out, so that none can move a cursor or start a line."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def markdown_text(text: object) -> str:
    escaped = re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(text).lstrip(" "))
    return re.sub(
        r"^(?=#|[-+=](?![\d.]))|(?:(?<=^\d)|(?<=^\d\d))(?=[.)] )", r"\\", escaped
    )  # A heading, a rule or a list.


def latex_text(text: object) -> str:
    return "".join(_LATEX.get(char, f"\\{char}" if char in "&%$#_{}" else char) for char in printable(text))


def figure_text(text: object) -> str:
    """Return text that matplotlib will neither typeset as mathematics nor drop from a legend."""
    return re.sub("^_", " _", printable(text).replace("$", r"\$"))


def digits(value: float, significant: int = 3) -> str:
    """Return a number to so many significant digits, with no exponent in the everyday range."""
    return f"{value:,.0f}" if 10 ** (significant - 1) <= abs(value) < 1e9 else f"{value:#.{significant}g}"


def count_text(number: float) -> str:
    size, suffix = next((each for each in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if number >= each[0]), (1, ""))
    return f"{number / size:.3g}{suffix}"


def prefix_for(value: float) -> tuple[str, float]:
    """Return the prefix that keeps a small quantity readable, and its size."""
    return ("", 1.0) if not 0 < value < 0.1 else ("m", 1e-3) if value >= 1e-3 else ("µ", 1e-6)


def with_unit(value: float, unit: str) -> str:
    prefix, size = prefix_for(value)
    return f"{digits(value / size)} {prefix}{unit}"


def with_interval(value: float, half_width: float | None, sign: str = "") -> str:
    """Return "value ± half-width", both to the interval's second digit."""
    if not half_width:
        return digits(value)
    places = max(1 - int(f"{half_width:e}".partition("e")[2]), 0)
    return (
        f"{value:{sign},.{places}f} ± {half_width:,.{places}f}"
        if places < 9
        else f"{value:{sign}.3g} ± {half_width:.1g}"
    )


def percent_gap(gap: tuple[float, float] | None) -> str:
    """Return a gap and its interval in percent, or from +100% on as a ratio, such as "24.0× ± 1.2"."""
    if gap is None:
        return "–"
    if gap[0] >= 1:
        return with_interval(1 + gap[0], gap[1]).replace(" ", "× ", 1) + "×" * (not gap[1])
    places = 3 if 0 < gap[1] < 0.0001 else 2 if gap[1] < 0.001 else 1 if gap[1] < 0.1 else 0
    return f"{100 * gap[0]:+,.{places}f}% ± {100 * gap[1]:,.{places}f}"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def show(self) -> None:
        table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
        for index, name in enumerate(self.header):
            cells = [len(printable(row[index])) for row in self.rows]
            width = max([*cells, *map(len, name.split()), 1])
            table.add_column(Text(name), justify="right" if index else "left", width=width, overflow="fold")
        for row in self.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        needed = sum(column.width or 0 for column in table.columns) + 2 * len(self.header)
        console = Console(highlight=False, width=max(Console().width, needed))  # Never cut a number short.
        table.show_header = any(self.header)
        console.print(
            Text(printable(self.title), "bold"), table, *(Text(printable(note)) for note in self.notes), sep="\n"
        )

    def markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return "| " + " | ".join(map(markdown_text, cells)) + " |"

        rule = "|---|" + "--:|" * (len(self.header) - 1)
        body = "\n".join([line(self.header), rule, *map(line, self.rows)])
        return "\n\n".join([f"**{markdown_text(self.title)}**", body, *map(markdown_text, self.notes)]) + "\n"

    def latex(self) -> str:
        """Return a table that needs no package, with its notes in the caption."""
        header, *rows = (" & ".join(map(latex_text, cells)) + r" \\" for cells in (self.header, *self.rows))
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{' '.join(map(latex_text, [f'{self.title}.', *self.notes]))}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def to_csv(records: Sequence[dict[str, Any]]) -> str:
    """Return records as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
        return f"'{value}" if risky else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(records[0])
    writer.writerows([cell(value) for value in record.values()] for record in records)
    return out.getvalue()
