"""Which column holds the harvest, and in what unit. Where that is in doubt, the error names the flag."""

import re
import unicodedata

from eh_gym.support.errors import InputError
from eh_gym.traces.formats import Format
from eh_gym.traces.table import NUMBER, Table
from eh_gym.traces.units import Unit, find_unit

_HARVEST = re.compile(
    r"ghi|global|irrad|radia|solar|strahl|power|leistung|potenc|puissance|lux|light|illum|harvest|\bpv|poa",
    re.IGNORECASE,
)
_NOT_HARVEST = re.compile(
    r"accum|cumul|uncert|source|flag|qc|clear.?sky|zenith|azimuth|angle|factor|temp|volt", re.IGNORECASE
)
_PART_OF_SUN = re.compile(r"\bd[nh]i\b|direct|diffus|\betr|\buv|infrared|\bnet\b", re.IGNORECASE)


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _listed(table: Table, indices: list[int]) -> str:
    return ", ".join(repr(table.names[index]) for index in indices[:12]) + (", ..." if len(indices) > 12 else "")


def choose_column(table: Table, kind: Format, taken: set[int], wanted: str | None) -> int:
    free = [index for index, name in enumerate(table.names) if index not in taken and name not in ("", "row")]
    if not free:
        raise InputError("it has no column besides the time")
    if wanted is not None:
        for rule in (str.__eq__, str.startswith, str.__contains__):
            if found := [index for index in free if rule(_key(table.names[index]), _key(wanted))]:
                bare = [i for i in found if _key(re.sub(r"[(\[].*", "", table.names[i])) == _key(wanted)]
                if len(bare or found) > 1:
                    raise InputError(f"--column {wanted!r} matches {_listed(table, found)}: give one in full")
                return (bare or found)[0]
        raise InputError(f"it has no column {wanted!r}: choose from {_listed(table, free)}")
    numeric = [i for i in free if any(len(row) > i and NUMBER.match(row[i]) for row in table.sample)]
    likely = [
        i
        for i in free
        if (_HARVEST.search(table.names[i]) or find_unit(table.names[i])) and not _NOT_HARVEST.search(table.names[i])
    ]
    whole_sun = [i for i in likely if not _PART_OF_SUN.search(table.names[i].replace("_", " "))]
    usual = [
        i for i in free if kind.column and re.search(kind.column, table.names[i].replace("_source", ""), re.IGNORECASE)
    ]
    found = [i for i in usual if not _NOT_HARVEST.search(table.names[i])] or whole_sun or likely or numeric or free
    if len(found) > 1:
        raise InputError(f"the harvest could be in {_listed(table, found)}: choose with --column")
    return found[0]


def column_unit(table: Table, kind: Format, index: int, notes: list[str]) -> Unit:
    name = table.names[index]
    unit = find_unit(name)
    if unit is None and kind.name == "NASA POWER":
        lines = (" ".join(row) for row in table.preamble[:-1])
        unit = next((find_unit(line, per_area=True) for line in lines if _key(line).startswith(_key(name))), None)
    if (
        unit is None
        and re.search(r"(?i)^(clearsky )?(ghi|dni|dhi|poa|g[bd]?\([hin]\))(\W|_|$)", name)
        and "(" not in name[4:]
    ):
        unit = find_unit("W/m^2")
        if kind.unit is None:
            notes.append(f"{name!r} names no unit, so W/m^2 is assumed: change it with --unit")
    if unit is None:
        raise InputError(f"column {name!r} names no unit that is known: give it with --unit, such as W, W/m^2 or lux")
    return unit
