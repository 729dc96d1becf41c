"""One known sun, written as many kinds of file. Each must read back to its mean and its time of day."""

import bz2
import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pvlib
import pytest
from helpers import PVLIB

from eh_gym import InputError, ScenarioWarning
from eh_gym.traces import read_trace, table

pytestmark = pytest.mark.filterwarnings("error::eh_gym.ScenarioWarning")

# Four days at 45° N, 30° E, where standard time is UTC+2 and the sun is highest at noon. Times are standard.
START, DAYS = pd.Timestamp("2023-04-13"), 4
MEAN = 600 / np.pi


def sun(times):
    hours = (times - START) / pd.Timedelta("1h") % 24
    return np.round(600 * np.sin((np.asarray(hours) - 6) / 12 * np.pi).clip(0), 3)


def grid(minutes=20):
    """Return the starts of the intervals, their ends, and the light in them."""
    starts = pd.date_range(START, periods=DAYS * 1440 // minutes, freq=f"{minutes}min")
    return starts, starts + pd.Timedelta(minutes=minutes), sun(starts + pd.Timedelta(minutes=minutes / 2))


def csv(heading, *columns, mark=","):
    return "\n".join([heading, *(mark.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def every(value, like):
    return [value] * len(like)


T, ENDS, LIGHT = grid()
H, H_ENDS, H_LIGHT = grid(60)
UTC, H_UTC, TWO = T - pd.Timedelta("2h"), H - pd.Timedelta("2h"), pd.Timedelta("2h")
PLAIN, TOTAL = csv("time,power (W)", T, LIGHT), np.cumsum(LIGHT) / 3
TODAY = (TOTAL - np.repeat(np.append(0, TOTAL[71:-1:72]), 72)).round(2)
CHANGED = np.append(True, np.diff(LIGHT) != 0) | (np.arange(len(T)) == len(T) - 1)
BY_DAY = (T.hour > 4) & (T.hour < 20) | (np.arange(len(T)) % (len(T) - 1) == 0)
HALF_PAST = H_UTC + pd.Timedelta("30min")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def long_table(heading, labels, times):
    return csv(heading, np.repeat(times, 2), labels * len(T), np.column_stack([LIGHT, 900 - LIGHT]).ravel())


LAYOUTS = {
    # What the values are.
    "lifetime counter": (csv("time,Meter (kWh)", ENDS, 5000 + TOTAL / 1e3), {}),
    "counter that sleeps": (csv("time,E-Total (Wh)", ENDS, (TOTAL + 9e4) * (BY_DAY | (T.day == 13))), {}),
    "counter, nights left out": (csv("time,Energy (Wh)", ENDS[BY_DAY], TOTAL[BY_DAY]), {}),
    "daily counter": (csv("time,Yield (Wh)", ENDS, TODAY), {}),
    "counter in joules, newest first": (csv("time,E (kJ)", ENDS[::-1], 3.6 * TOTAL[::-1]), {}),
    "on change": (csv("time,power (W)", T[CHANGED], LIGHT[CHANGED]), {}),
    "long table": (long_table("time,sensor,value", ["pv_power", "grid_power"], T), {"column": "pv", "unit": "W"}),
    "numbered inverters": (long_table("time,inverter,power (W)", [7, 8], T), {"column": "7"}),
    "unit column": (csv("time,name,value,unit", T, every("pv", T), LIGHT / 1e3, every("kW", T)), {}),
    "strings to add": (csv("time,PV1 (W),PV2 (kW)", T, LIGHT / 4, LIGHT * 0.75e-3), {"column": "PV1+PV2"}),
    "volts and amps": (csv("time,V_batt,pv_mV,pv_A", T, every(3.7, T), every(5000, T), LIGHT / 5), {}),
    "kilowatts in words": (csv("time,Output in kilowatts", T, LIGHT / 1e3), {}),
    "watt-hours in words": (csv("time,Light (watt-hours per square meter)", H, H_LIGHT), {}),
    "units in cells": (csv("time,PV", T, [f"{w / 1e3:.5f} kW" if w > 99 else f"{w * 1e3:.0f}mW" for w in LIGHT]), {}),
    "PAR": (csv("time,PPFD (µmol m-2 s-1)", T, LIGHT * 2.0565), {}),
    "PAR in watts": (csv("time,PAR (W/m2)", T, LIGHT * 0.45), {}),
    "langleys": (csv("time,Sol Rad (Ly/day)", T, LIGHT * 86_400 / 41_840), {}),
    # What the clock is.
    "UTC in a title": ("All times are UTC\nLatitude: 45\nLongitude: 30\n" + csv("time,GHI", UTC, LIGHT), {}),
    "half past": (csv("time,power (W)", H + TWO / 4, H_LIGHT), {}),
    "Campbell": ('"TOA5","CR1000"\n"TIMESTAMP","SlrW"\n' + csv('"TS","W/m^2"', H_ENDS, H_LIGHT), {}),
    "Open-Meteo in summer time": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n45,30,9,10800,Europe/Athens\n\n"
        + csv("time,shortwave_radiation (W/m²)", H_ENDS + TWO / 2, H_LIGHT),
        {},
    ),
    "unsaid UTC": (csv("time,power (W)", UTC, LIGHT), {"time_zone": "Europe/Athens"}),
    "said local": (PLAIN, {"time_zone": "+02:00", "clock": "local"}),
    "summer time": (csv("time,power (W)", T + TWO / 2, LIGHT), {"time_zone": "Europe/Athens", "clock": "local"}),
    "offset in the heading": (csv("Time (UTC+05:30),power (W)", UTC + pd.Timedelta("5.5h"), LIGHT), {"time_zone": "2"}),
    "offset in the cells": (csv("time,power (W)", UTC.strftime("%FT%T+00:00"), LIGHT), {"longitude": 30}),
    "closing stamps": (csv("period_end,power (W)", H_ENDS, H_LIGHT), {}),
    "closing stamps, said": (csv("time,power (W)", H_ENDS, H_LIGHT), {"stamps": "end"}),
    "start and end": (csv("Start,End,power (W)", H, H_ENDS, H_LIGHT), {}),
    "microseconds": (csv("ts,power (W)", UTC.as_unit("us").astype("int64"), LIGHT), {"time_zone": "2"}),
    "a lost row": (csv("time,power (W)", H.delete(74), np.delete(H_LIGHT, 74)), {}),
    "no year": (csv("Month,Day,Hour,power (W)", H.month, H.day, H.hour + 1, H_LIGHT), {}),
    # What the container is.
    "gzip": (gzip.compress(PLAIN.encode("utf-16")), {}),
    "bzip2": (bz2.compress(PLAIN.encode()), {}),
    "zip": (zipped(**{"a/log.csv.gz": gzip.compress(PLAIN.encode()), "README.txt": "hello"}), {}),
    "Parquet": (pd.DataFrame({"power_W": LIGHT}, T.tz_localize("Etc/GMT-2").rename("at")).to_parquet(), {}),
    "records": (json.dumps({"data": [{"time": str(t), "pv": {"W": w}} for t, w in zip(T, LIGHT, strict=True)]}), {}),
    "whole numbers, then more": (csv("time,power (W)", T, LIGHT.round().astype(int), every("371,ok", T)), {}),
    "extra fields": (csv("time,power (W)", T, LIGHT, every("12,ok", T)), {}),
    "InfluxDB": (
        "#group,false,true,false,false,true\n#datatype,string,dateTime:RFC3339,dateTime:RFC3339,double,string\n"
        + long_table(
            ",result,_start,_time,_field,_value", ["watts", "volts"], ",," + f"{START:%FT%TZ}," + UTC.strftime("%FT%TZ")
        ),
        {"column": "watts", "time_zone": "2"},
    ),
    "Open-Meteo": (
        json.dumps(
            {
                "latitude": 45,
                "longitude": 30,
                "utc_offset_seconds": 0,
                "hourly_units": {"direct_radiation": "W/m²", "diffuse_radiation": "W/m²"},
            }
            | {
                "hourly": {
                    "time": (H_ENDS - TWO).strftime("%FT%H:%M").tolist(),
                    "direct_radiation": list(0.7 * H_LIGHT),
                    "diffuse_radiation": list(0.3 * H_LIGHT),
                }
            }
        ),
        {},
    ),
    "NASA POWER": (
        json.dumps(
            {
                "geometry": {"coordinates": [30, 45, 9]},
                "header": {"time_standard": "UTC"},
                "parameters": {"ALLSKY_SFC_SW_DWN": {"units": "MJ/hr"}},
            }
            | {
                "properties": {
                    "parameter": {
                        "ALLSKY_SFC_SW_DWN": dict(zip(H_UTC.strftime("%Y%m%d%H"), H_LIGHT * 0.0036, strict=True))
                    }
                }
            }
        ),
        {},
    ),
    "PVGIS": (
        json.dumps(
            {
                "inputs": {"location": {"latitude": 45, "longitude": 30}, "meteo_data": {}, "mounting_system": {}},
                "meta": {"inputs": {}, "outputs": {}},
            }
            | {
                "outputs": {
                    "hourly": [
                        {"time": f"{t:%Y%m%d:%H%M}", "Gb(i)": w / 2, "Gd(i)": w / 4, "Gr(i)": w / 4, "Int": 0}
                        for t, w in zip(HALF_PAST, H_LIGHT, strict=True)
                    ]
                }
            }
        ),
        {},
    ),
    "NSRDB on the hour": (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,1,45,30,0,9,2\n"
        + csv("Year,Month,Day,Hour,Minute,GHI", H_UTC.strftime("%Y,%m,%d,%H,0"), sun(H)),
        {},
    ),
    "CAMS": (
        "# Title: CAMS\n# Latitude (positive North, ISO 19115): 45\n# Longitude (positive East, ISO 19115): 30\n"
        "# Time reference: Universal time (UT)\n# Summarization (integration) period: 0 year 0 month 0 day 1 h 0 "
        "min 0 s\n"
        + csv(
            "# Observation period;TOA;GHI",
            H_UTC.strftime("%FT%T.0/") + (H_ENDS - TWO).strftime("%FT%T.0"),
            2 * H_LIGHT,
            H_LIGHT,
            mark=";",
        ),
        {},
    ),
    "SRML": (csv("94255\t2023\t1000\t0", H.day_of_year, 100 * (H.hour + 1), H_LIGHT, every(12, H), mark="\t"), {}),
    "Modelica": (
        "#1\ndouble tab1(96,11)\n#LOCATION,A,-,-,X,1,45,30,2,9\n"
        + csv(
            "#C1 Time",
            (H_ENDS - pd.Timestamp("2023-01-01")).total_seconds(),
            every("0 " * 7, H),
            H_LIGHT,
            every("0 0", H),
            mark=" ",
        ),
        {},
    ),
    "PVWatts": (
        '"PVWatts: Hourly"\n"Lat (deg N):","45"\n'
        + csv(
            "Month,Day,Hour,DC Array Output (W),AC System Output (W)", H.month, H.day, H.hour, H_LIGHT, 0.9 * H_LIGHT
        ),
        {},
    ),
    "Davis": (
        "\t\tTemp\tSolar\tSolar\tHi Solar\n"
        + csv(
            "Date\tTime\tOut\tRad.\tEnergy\tRad.",
            ENDS.strftime("%m/%d/%y\t%I:%M %p").str[:-1].str.lower(),
            every(9, T),
            LIGHT,
            LIGHT / 35,
            LIGHT + 5,
            mark="\t",
        ),
        {},
    ),
}

LAYOUTS["CAMS, edited"] = (LAYOUTS["CAMS"][0].replace("# Observation period", "# OBSERVATION PERIOD"), {})


@pytest.fixture
def read(tmp_path):
    def go(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(tmp_path / "file", **options)

    return go


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_sun_without_a_doubt(name, read):
    content, options = LAYOUTS[name]
    trace = read(content, **options)
    assert (trace.mean, trace.centre_hour) == (pytest.approx(MEAN, rel=0.01), pytest.approx(12, abs=0.05))
    assert all(decision.flag.startswith("--") for decision in trace.decisions) and len(trace.decisions) > 3


def test_tmy2_is_the_same_as_pvlibs_with_a_city_of_two_words(read):
    text = (PVLIB / "12839.tm2").read_text().replace("MIAMI      ", "MIAMI BEACH", 1)
    trace = read(text)
    np.testing.assert_allclose(trace.values, pvlib.iotools.read_tmy2(PVLIB / "12839.tm2")[0].GHI)
    assert (trace.start_day, trace.latitude, trace.zone) == (0, 25.8, -5)


@pytest.mark.parametrize(
    ("heading", "step"), [("millis", 1e4), ("Elapsed time (min)", 1 / 6), ("t_us", 1e7), ("time [s]", 10)]
)
def test_elapsed_time_in_any_unit(heading, step, read):
    trace = read(csv(f"{heading},E (mJ)", step * np.arange(2000, 2500), 20 + np.arange(500) % 11 - 5))
    assert (trace.mean, trace.step_s, trace.centre_hour) == (pytest.approx(0.002, rel=0.01), pytest.approx(10), None)


def test_a_clipped_inverter_that_logs_on_change(read):
    times = START + pd.to_timedelta(np.cumsum(np.random.default_rng(0).uniform(60, 400, 1500)), "s")
    watts = np.minimum(sun(times), 400).round()
    changed = np.append(True, np.diff(watts) != 0)
    trace = read(csv("time,power (W)", times[changed].floor("s"), watts[changed]))
    span = np.diff(times[changed]) / pd.Timedelta("1s")
    assert trace.mean == pytest.approx(watts[changed][:-1] @ span / span.sum(), rel=0.002)


@pytest.mark.parametrize(
    ("content", "options", "doubt"),
    [
        (csv("time,power (W)", T - 3 * TWO, LIGHT), {}, "centred on 06:00.*--time-zone"),
        (PLAIN, {"time_zone": "-8"}, "--clock"),
        (PLAIN, {"date_order": "dmy"}, "changes nothing"),
        (csv("time,irradiance (W/m2)", T, LIGHT + 150), {}, "not dark at night"),
        (csv("time,GHI (W/m2)", T, 2.9 * LIGHT), {"latitude": 45}, "brighter than a clear sky"),
        (csv("time,GHI (W/m2)", T, LIGHT), {"latitude": -80}, "sun is down"),
        (csv("time,GHI (W/m2)", T, LIGHT / 1e3), {}, "implausible.*--unit"),
        (csv("time,Output (W)", T, TOTAL), {}, "only rises"),
        (csv("time,power (W)", T, 0.5 - LIGHT), {}, "negative"),
        (csv("time,DNI (W/m2)", T, LIGHT), {}, "only a part"),
        (csv("time,House load (W)", T, LIGHT), {}, "does not sound like"),
        (csv("time,power (W)", np.repeat(T, 2), np.column_stack([LIGHT, 3 * LIGHT]).ravel()), {}, "several sensors"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_physics_denies_is_warned_of(content, options, doubt, read):
    with pytest.warns(ScenarioWarning) as caught:
        read(content, **options)
    assert pd.Series([str(each.message) for each in caught]).str.contains(doubt).any()


def test_every_command_passes_a_doubt_on(cli, tmp_path):
    (tmp_path / "log.csv").write_text(csv("time,power (W)", T - 3 * TWO, LIGHT))
    assert "centred on" in cli.json("trace", "log.csv")["warnings"][0]
    assert cli("analyze", "--harvest-file", "log.csv") == 0 and "centred on" in cli.err
    found = cli.json("benchmark", "--harvest-file", "log.csv", "--agents", "greedy", "--slot-duration", 10)
    assert any("centred on" in warning for warning in found["warnings"])
    assert cli("analyze", "--harvest-file", "log.csv", "--clock", "utc", "--time-zone", 6) == 0 and not cli.err


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (long_table("time,sensor,power (W)", ["east", "west"], T), {}, "'east', 'west'.*--column"),
        (csv("time,power (W)", range(50), range(50)), {}, "no stated unit"),
        (csv("time,power (W per panel)", T, LIGHT), {}, "--unit"),
        (PLAIN, {"values": "counter"}, "--unit and --values"),
        (LAYOUTS["daily counter"][0], {"stamps": "end"}, "--stamps"),
        (zipped(a=PLAIN, b=PLAIN), {}, "2 files"),
        (gzip.compress(PLAIN.encode())[:-40], {}, "damaged"),
        ('{"hourly": ', {}, "JSON"),
        (b"PAR1junk", {}, "Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_known_is_asked(content, options, cause, read):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


@pytest.mark.parametrize("name", ["gzip", "bzip2", "zip", "Parquet"])
def test_the_limit_holds_after_unpacking(name, read, monkeypatch):
    content = LAYOUTS[name][0]
    monkeypatch.setattr(table, "MAX_BYTES", len(content) + 500)
    with pytest.raises(InputError, match="unpacks to over"):
        read(content)
