"""Files as loggers and weather services write them read to the light that they were made from."""

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, solarposition

from eh_gym import Scenario, ScenarioWarning
from eh_gym.traces import read_trace

pytestmark = pytest.mark.filterwarnings("error::eh_gym.ScenarioWarning", "ignore:.*is deprecated")

HOUR = pd.Timedelta(hours=1)
DENVER, LYON, HOBART = (39.7, -105.0, -7), (45.8, 4.8, 1), (-42.9, 147.3, 10)


def sky(site, start, days, minutes, late=0.5):
    """Return light by standard time. Each is that of the moment ``late`` steps after its stamp."""
    stamps = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min")
    moments = stamps + late * minutes / 60 * HOUR
    sun = solarposition.ephemeris((moments - site[2] * HOUR).tz_localize("UTC"), *site[:2]).set_axis(stamps)
    ghi = 950 * np.cos(np.radians(sun.zenith)).clip(lower=0) ** 1.15
    return sun.assign(ghi=ghi, hour=moments.hour + moments.minute / 60)


def read(tmp_path, lines, **options):
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", "utf-8")
    return read_trace(tmp_path / "log.csv", **options)


def assert_is(trace, light, minutes=2):
    assert trace.mean == pytest.approx(light.ghi.mean(), rel=0.01)
    centre = np.average(trace.middles % 86_400 / 3600, weights=trace.values)
    assert centre == pytest.approx(np.average(light.hour, weights=light.ghi), abs=minutes / 60)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,GHI (W/m2)", "{summer:%Y-%m-%d %H:%M} MDT,{value}"),
        ("time (MDT),GHI (W/m2)", "{summer:%Y-%m-%d %H:%M},{value}"),
        ("# Time zone: MDT\ntime,GHI (W/m2)", "{summer:%Y-%m-%d %H:%M},{value}"),
        ("Date,Time,GHI (W/m2)", "{summer:%Y-%m-%d,%I:%M %p} MDT,{value}"),
        ("Date,Zone,Time,GHI (W/m2)", "{summer:%Y-%m-%d},MDT,{summer:%H:%M},{value}"),
        ("UTC offset,Date,Time,GHI (W/m2)", "-07:00,{at:%Y-%m-%d,%H:%M},{value}"),
        ("minute,year,month,day,time,GHI (W/m2)", "{count},{at:%Y,%m,%d,%H:%M},{value}"),
        ("year,month,day,hour,min,sec,GHI (W/m2)", "{at:%Y,%m,%d,%H,%M},{count}0,{value}"),
        ("Uhrzeit;GHI (W/m2)", "{at:%H:%M:%S};{value}"),
        ("Time,GHI (W/m2)", "{at:%I:%M %p},{value}"),
        ("time,GHI_Std (W/m2),GHI_Min (W/m2),GHI_Avg (W/m2),GHI max (W/m2)", "{at},3,0,{value},999.5"),
        ("time,SolarMax (W/m2),Solar 20 min mean (W/m2)", "{at},999.5,{value}"),
    ],
)
def test_clocks_and_columns(head, row, tmp_path):
    light = sky(DENVER, "2021-06-14 10:00", 3, 20)
    fields = [{"at": at, "summer": at + HOUR, "value": round(value, 1)} for at, value in light.ghi.items()]
    assert_is(read(tmp_path, [head, *(row.format(count=20 * i, **each) for i, each in enumerate(fields))]), light)


def test_an_ambiguous_zone_is_known_beside_its_summer_time(tmp_path):
    light = sky((41.9, -87.6, -6), "2021-11-04", 7, 30)
    wall = (light.index + 6 * HOUR).tz_localize("UTC").tz_convert("America/Chicago")
    rows = [f"{at:%Y-%m-%d %H:%M %Z},{value:.1f}" for at, value in zip(wall, light.ghi, strict=True)]
    assert_is(read(tmp_path, ["time,GHI (W/m2)", *rows]), light)


def test_a_maximum_alone_is_read_with_a_doubt(tmp_path):
    rows = [f"{at},{value:.1f},7" for at, value in sky(LYON, "2021-06-14", 2, 30).ghi.items()]
    with pytest.warns(ScenarioWarning, match="no mean"):
        assert read(tmp_path, ["time,Irradiance max (W/m2),humidity", *rows]).column.startswith("Irradiance")


@pytest.mark.parametrize("days", [1, 2, 5])
@pytest.mark.parametrize("counter", [False, True])
def test_an_inverter_that_sleeps_gets_all_its_nights(days, counter, tmp_path):
    light = sky(HOBART, "2022-05-03", days, 10)
    today = light.ghi.groupby(light.index.date).cumsum() - light.ghi
    head, values = ("Yield today (Wh)", today / 6) if counter else ("PV power (W)", light.ghi)
    rows = [f"{at},{value:.2f}" for at, value in values[light.ghi > 0].items()]
    trace = read(tmp_path, [f"time,{head}", *rows])
    assert len(trace.values) == 144 * days
    assert_is(trace, light)


def test_part_of_a_day_is_not_taken_for_a_whole_one(tmp_path):
    rows = [f"{at},{value:.0f}" for at, value in sky(LYON, "2021-06-14", 1, 10).ghi[50:100].items()]
    with pytest.warns(ScenarioWarning, match="under a day"):
        read(tmp_path, ["time,PV power (W)", *rows])


@pytest.mark.parametrize("resets", ["daily", "never", "at the restart"])
@pytest.mark.parametrize("outage", [("06 09:00", "08 15:00"), ("06 16:00", "07 13:00"), ("06 08:00", "06 14:00")])
def test_a_counter_across_an_outage(resets, outage, tmp_path):
    light, (off, on) = sky(LYON, "2021-06-01", 12, 15), (pd.Timestamp(f"2021-06-{each}") for each in outage)
    periods = {"daily": light.index.date, "never": light.ghi * 0, "at the restart": light.index >= on}[resets]
    counter = (light.ghi.groupby(periods).cumsum() - light.ghi) / 4
    rows = [f"{at},{value:.2f}" for at, value in counter.items() if not off < at < on]
    assert_is(read(tmp_path, ["time,Energy total (Wh)", *rows]), light, minutes=4)


@pytest.mark.parametrize(("where", "late"), [("start", 0.5), ("middle", 0), ("end", -0.5)])
@pytest.mark.parametrize("minutes", [30, 60])
def test_the_sun_tells_where_stamps_lie(where, late, minutes, tmp_path):
    light = sky(LYON, "2021-10-20", 14, minutes, late)
    light["ghi"] *= np.where(light.hour > 13, 0.8, 1)  # Afternoon cloud must not mislead it.
    rows = ["time,GHI (W/m2)", *(f"{at},{value:.1f}" for at, value in light.ghi.items())]
    trace = read(tmp_path, rows, latitude=LYON[0], longitude=LYON[1], clock="1")
    assert_is(trace, light)
    assert any(f"is the {where}" in note for note in trace.notes) == (where != "start")
    if where == "middle":  # That much shows without the zone.
        assert_is(read(tmp_path, rows, latitude=LYON[0], longitude=LYON[1]), light)


def test_pvgis_writes_its_epw_in_utc(tmp_path):
    light = sky(HOBART, "2019-03-01 10:00", 10, 60, late=1 - 0.3)
    rest = ",".join(["9"] * 19)
    rows = [
        f"{at.year},{at.month},{at.day},{at.hour + 1},0,?,9,9,9,99000,9,9,9,{value:.1f},0,{value:.1f},{rest}"
        for at, value in zip(light.index - 10 * HOUR, light.ghi, strict=True)
    ]
    head = ["LOCATION,a,-,b,ERA,c,-42.9,147.3,10,50", *["X,0"] * 5, "COMMENTS 2,Irradiance Time Offset (h):-0.3"]
    assert_is(read(tmp_path, [*head, "DATA PERIODS,1,1,Data,Friday,1/1,12/31", *rows]), light)


def test_pvgis_components_on_a_level_plane_take_a_tilt(tmp_path):
    light = sky(LYON, "2020-02-02 01:10", 6, 60, late=0)
    rows = [f"{at - HOUR:%Y%m%d:%H%M},{0.7 * ghi:.1f},{0.3 * ghi:.1f},0,9,5,2,0" for at, ghi in light.ghi.items()]
    head = "Latitude (decimal degrees):\t45.8\nLongitude (decimal degrees):\t4.8\nElevation (m):\t9\n"
    head += "Radiation database:\tPVGIS-SARAH3\n\n\nSlope: {} deg. \nAzimuth: 0 deg. \n"
    head += "time,Gb(i),Gd(i),Gr(i),H_sun,T2m,WS10m,Int"
    assert not read(tmp_path, [head.format(35), *rows, "", "PVGIS"]).level
    read(tmp_path, [head.format(0), *rows, "", "PVGIS"])
    direct = 0.7 * light.ghi / np.cos(np.radians(light.zenith))
    true = irradiance.get_total_irradiance(
        50, 180, light.zenith, light.azimuth, direct, light.ghi, 0.3 * light.ghi, albedo=0.2
    )
    tilted = Scenario(harvest_file=tmp_path / "log.csv", panel_area=1, panel_efficiency=1, panel_tilt=50)
    assert tilted.harvest_power == pytest.approx(true["poa_global"].mean(), rel=0.02)


def test_nasa_power_keeps_a_whole_hour_zone(tmp_path):
    light = sky((40.4, -3.7, 1), "2022-04-01", 5, 60)  # Its zone there is UTC.
    head = ["-BEGIN HEADER-", "Dates: in LST", "Location: Latitude 40.4 Longitude -3.7", "ALLSKY_SFC_SW_DWN (Wh/m^2)"]
    rows = [f"{at - HOUR:%Y,%m,%d,%H},{value:.1f}" for at, value in light.ghi.items()]
    assert_is(read(tmp_path, [*head, "-END HEADER-", "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN", *rows], time_zone="1"), light)


def test_another_harvest_file_keeps_the_site_unless_it_names_its_own(tmp_path):
    rows = ["time,GHI (W/m2)", *(f"{at},{value:.1f}" for at, value in sky(LYON, "2021-06-14", 2, 30).ghi.items())]
    for name in ("first.csv", "second.csv"):
        (tmp_path / name).write_text("\n".join(rows))
    Scenario(harvest_file=tmp_path / "first.csv", latitude=45.8, longitude=4.8, panel_tilt=30).save(tmp_path / "a.toml")
    moved = Scenario.load(tmp_path / "a.toml", harvest_file=tmp_path / "second.csv")
    assert (moved.trace().latitude, moved.trace().longitude, moved.panel_tilt) == (45.8, 4.8, 30)
    with pytest.warns(ScenarioWarning, match="another site"):
        assert moved.replace(harvest_file="pvlib:723170TYA.CSV").trace().latitude == pytest.approx(36.1)
