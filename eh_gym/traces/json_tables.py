"""The table in a JSON document, as CSV, with the facts that its publisher puts beside it."""

import json
from typing import Any

import pandas as pd

from eh_gym.support.errors import InputError
from eh_gym.support.parsing import parse_json
from eh_gym.traces import formats
from eh_gym.traces.formats import Format
from eh_gym.traces.reading import Facts


def looks_like_json(text: str) -> bool:
    start = "".join(text[:200].split())
    return start.startswith(('{"', '[{"', '[[{"'))


def from_json(text: str) -> tuple[Format, Facts, str]:
    try:
        document = parse_json(text)
    except json.JSONDecodeError as error:
        try:
            document = [parse_json(line) for line in text.splitlines() if line.strip()]  # One record on each line.
        except json.JSONDecodeError:
            raise InputError(f"it is not whole JSON: {error}") from None
    if isinstance(document, list) and len(document) == 1:
        document = document[0]
    keys = document.keys() if isinstance(document, dict) else set()
    try:
        if {"properties", "parameters"} <= keys:
            kind, facts, frame = _nasa_power(document)
        elif "utc_offset_seconds" in keys:
            kind, facts, frame = _open_meteo(document)
        else:
            kind = formats.LOGGER
            facts = Facts()
            frame = pd.json_normalize(_records(document))
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration, RecursionError) as error:
        raise InputError(f"its JSON holds no series that can be read ({type(error).__name__}: {error})") from error
    return kind, facts, frame.to_csv(index=False, lineterminator="\n")


def _nasa_power(document: dict[str, Any]) -> tuple[Format, Facts, pd.DataFrame]:
    frame = pd.DataFrame(document["properties"]["parameter"])
    frame = frame.mask(frame == document["header"].get("fill_value", -999))
    longitude, latitude = document["geometry"]["coordinates"][:2]
    facts = formats.nasa_clock(Facts(latitude, longitude), document["header"].get("time_standard") == "UTC")
    units = tuple((f"^{name}$", formats.nasa_unit(about["units"])) for name, about in document["parameters"].items())
    frame.index = pd.to_datetime(frame.index.str.ljust(10, "0"), format="%Y%m%d%H").rename("time")
    return formats.NASA_POWER, facts._replace(units=units), frame.reset_index()


def _open_meteo(document: dict[str, Any]) -> tuple[Format, Facts, pd.DataFrame]:
    parts = [part for part in ("minutely_15", "hourly", "daily") if part in document]
    part = next((part for part in parts if any("radia" in name for name in document[part])), parts[0])
    units = document.get(f"{part}_units", {})
    frame = pd.DataFrame(document[part]).rename(columns=lambda name: f"{name} ({units.get(name, '')})")
    site = document["latitude"], document["longitude"], document["utc_offset_seconds"], document.get("timezone", "")
    facts = formats.open_meteo_clock(*site)
    return formats.OPEN_METEO, facts._replace(stamps="start") if part == "daily" else facts, frame


def _records(node: Any) -> list[dict[str, Any]]:
    """Return the longest list of records in a document. Columns of equal length count as one."""
    if isinstance(node, list) and node and all(isinstance(each, list) for each in node):
        node = [record for each in node for record in each]
    if isinstance(node, list):
        return node if all(isinstance(each, dict) for each in node) else []
    if not isinstance(node, dict):
        return []
    columns = {name: each for name, each in node.items() if isinstance(each, list) and not _records(each)}
    side_by_side = len(columns) > 1 and len(set(map(len, columns.values()))) == 1
    own = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)] if side_by_side else []
    return max([own, *map(_records, node.values())], key=len)
