"""The weather formats that are recognised, with pvlib's reader for each that has one."""

import io
import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from eh_gym.support.errors import InputError
from eh_gym.traces.numbers import parse_numbers


class Format(NamedTuple):
    name: str
    signature: str  # A pattern found near the top of such files.
    column: str  # A pattern for the default column's name.
    unit: str | None = None
    reader: Callable[[str, str], pd.Series] | None = None  # From the text and the path.
    ending: bool = False  # Whether the reader's stamps close their interval.
    utc: bool = False
    names: list[str] | None = None  # For a format with no header.


def _tmy3(text: str, path: str) -> pd.Series:
    from pvlib import iotools

    return iotools.read_tmy3(io.StringIO(text), map_variables=False)[0]["GHI (W/m^2)"]


def _epw(text: str, path: str) -> pd.Series:
    from pvlib import iotools

    return iotools.read_epw(io.StringIO(text))[0]["ghi"]


def _nsrdb(text: str, path: str) -> pd.Series:
    from pvlib import iotools

    return iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=False)[0]["GHI"]


def _pvgis(text: str, path: str) -> pd.Series:
    from pvlib import iotools

    if "G(h)" in text[:4000]:
        return iotools.read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format="csv", map_variables=False)[0]["G(h)"]
    return iotools.read_pvgis_hourly(io.StringIO(text), pvgis_format="csv", map_variables=False)[0]["G(i)"]


def _surfrad(text: str, path: str) -> pd.Series:
    from pvlib import iotools

    return iotools.read_surfrad(path, map_variables=False)[0]["dw_solar"]  # The path is absolute, never a URL.


def _midc(text: str, path: str) -> pd.Series:
    from pvlib import iotools

    (name,) = (name for name in text.partition("\n")[0].split(",") if re.search(_MIDC_COLUMN, name, re.IGNORECASE))
    return iotools.read_midc(io.StringIO(text))[name]


_MIDC_COLUMN = r"^(avg )?global(?!.*(accum|uv|normal|tilt|°|deg)).*w/m"
_EPW_NAMES = ["year", "month", "day", "hour", "end", "flags", "dry bulb", "dew point", "humidity", "pressure"]
_EPW_NAMES += ["etr [Wh/m^2]", "etrn [Wh/m^2]", "infrared", "ghi [Wh/m^2]", "dni [Wh/m^2]", "dhi [Wh/m^2]"]
_SURFRAD_NAMES = ["year", "doy", "month", "day", "hour", "minute", "decimal", "zenith", "dw_solar [W/m^2]", "flag"]

LOGGER = Format("logger", "", "")
FORMATS = (
    Format("TMY3", r"ETR.{0,12}ETRN.{0,12}GHI", r"^ghi\W+w", "W/m^2", _tmy3, ending=True),
    Format("EPW", r"(?s)LOCATION.*DATA PERIODS", r"^ghi", "Wh/m^2", _epw, names=_EPW_NAMES),
    Format("NSRDB", r"Source\W+Location.ID", r"^ghi\b", "W/m^2", _nsrdb),
    Format("PVGIS", r"(?s)Latitude \(decimal degrees\).*G\([hi]\)", r"^g\([hi]\)", "W/m^2", _pvgis, utc=True),
    Format("SURFRAD", r"\d\W+m\W+version\W+\d", r"^dw_solar", "W/m^2", _surfrad, utc=True, names=_SURFRAD_NAMES),
    Format("MIDC", r"(DATE \(MM/DD/YYYY\)|DOY)\W+[ECMPH]ST\b", _MIDC_COLUMN, None, _midc),
    Format("NASA POWER", r"-BEGIN HEADER-|NASA/POWER", r"^allsky.sfc.sw.dwn"),
)


def detect(head: str) -> Format:
    return next((each for each in FORMATS if re.search(each.signature, head, re.IGNORECASE)), LOGGER)


def site_clock(kind: Format, head: str) -> tuple[bool, float | None]:
    """Return whether a file's header says that it is in UTC, and the site's offset in hours, if it tells."""
    if kind.name == "NSRDB":
        top, *below = re.split(f"(?i)(?={kind.signature})", head)[1].split("\n")
        mark, numbers = max(",;\t|", key=top.count), next((line for line in below if re.search(r"\d{3}", line)), "")
        names, values = ([cell.strip(' "').lower() for cell in line.split(mark)] for line in (top, numbers))
        site = dict(zip((name.replace("_", " ") for name in names), values, strict=False))
        try:
            zone, local = parse_numbers(pd.Series([site.get("time zone", ""), site.get("local time zone", "")]))
        except InputError:
            return False, None
        return bool(zone == 0), float(local) if abs(local) <= 14 else None
    if kind.name == "SURFRAD":  # Every station is in the west, whatever the sign.
        found = re.search(r"(\d+)[.,]\d+\W+\d+\W+m\W+version", head, re.IGNORECASE)
        return True, -round(int(found[1]) / 15) if found else None
    found = re.search(r"(?i)longitude[^-\d\n]{0,24}(-?\d{1,3})(?:[.,](\d+))?", head)
    offset = round(float(f"{found[1]}.{found[2] or 0}") / 15) if found else None
    return kind.utc or (kind.name == "NASA POWER" and bool(re.search(r"(?i)in UTC", head))), offset
