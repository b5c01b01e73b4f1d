"""Ordinary files, and what `read_series` gives for them.

A release's record holds those that it read soundly. Entries may be added, but not changed.
"""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import gpu_npcp as npcp

CASES = Path(__file__).parent.parent / "data/cases"
N = 24
YEARS = np.arange(1981, 1981 + N)
DAYS = pd.date_range("2003-12-20", periods=N)
MONTHS = pd.period_range("1990-07", periods=N, freq="M")
HOURS = pd.date_range("2001-03-01 18:00", periods=N, freq="h")


def noise(key, n=N):
    """Between -1 and 1, and made without a generator, whose stream NumPy may change."""
    return np.sin((np.arange(n) + 100.0 * key) ** 2)


def measured(key, n=N):
    return (50 + 20 * noise(key, n)).round(1)


def counts(key, most):
    return np.rint(most * noise(key) ** 2).astype(int)


def table(**columns):
    return pd.DataFrame(columns).rename(columns=lambda name: name.replace("__", " "))


def csv(**columns):
    return table(**columns).to_csv(index=False, lineterminator="\n")


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


FLOW, RAIN = measured(1), measured(2)
ANNUAL = table(year=YEARS, flow=FLOW, rain=RAIN)
PLAIN = csv(year=YEARS, flow=FLOW, rain=RAIN)

FIRST = {
    "years": PLAIN,
    "one column": csv(flow=FLOW),
    "no header": PLAIN.partition("\n")[2],
    "no time": csv(a=FLOW, b=RAIN),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "utf-16": PLAIN.encode("utf-16"),
    "title and footer": "Flows at the mill\n\n" + PLAIN + "Source: the water board\n",
    "comments": "# Gauge 7, 1981\n" + PLAIN.replace("\n1990", "\n# a new weir\n1990"),
    "a row commented out": PLAIN.replace("\n1990", "\n#1990"),
    "units": PLAIN.replace("rain\n", "rain\n,m3/s,mm\n"),
    "gaps": PLAIN.replace(f",{FLOW[3]},", ",NA,").replace(f",{FLOW[9]},", ",,"),
    "newest first": ANNUAL[::-1].to_csv(index=False),
    "by size, with ranks": ANNUAL.sort_values("flow").assign(rank=range(N)).to_csv(index=False),
    "return periods": csv(year=YEARS, flow=FLOW, return__period=25 / (1 + (-FLOW).argsort())),
    "row numbers": ANNUAL.to_csv(),
    "sample numbers": csv(No=np.cumsum(1 + counts(1, 3)), year=YEARS, flow=FLOW),
    "identifiers": csv(sample__id=counts(1, 9000), year=YEARS, flow=FLOW),
    "a station and notes": csv(site=2489500, year=YEARS, flow=FLOW, note="checked"),
    "flags": csv(year=YEARS, flow=FLOW, flow_flag=counts(1, 2)),
    "a sparse column": csv(year=YEARS, flow=FLOW, ice=np.where(YEARS % 5, np.nan, RAIN)),
    "counts": csv(year=YEARS, storms=counts(1, 15), floods=counts(2, 9)),
    "discharge called Q": csv(year=YEARS, Q=counts(1, 8), mm=counts(2, 900)),
    "dates": csv(date=DAYS, flow=FLOW),
    "day first": csv(date=DAYS.strftime("%d/%m/%Y"), flow=FLOW),
    "month first": csv(date=DAYS.strftime("%m/%d/%Y"), flow=FLOW),
    "dates in words": csv(date=DAYS.strftime("%d-%b-%Y"), flow=FLOW),
    "compact dates": csv(date=DAYS.strftime("%Y%m%d"), flow=FLOW),
    "year, month and day": csv(year=DAYS.year, month=DAYS.month, day=DAYS.day, flow=FLOW),
    "dates and their parts": csv(date=DAYS, month=DAYS.month, doy=DAYS.day_of_year, flow=FLOW),
    "months": csv(month=MONTHS, flow=FLOW),
    "year and month": csv(year=MONTHS.year, month=MONTHS.month, flow=FLOW),
    "decimal years": csv(time=(1990 + np.arange(N) / 12).round(3), flow=FLOW),
    "quarters": csv(quarter=pd.period_range("1990Q1", periods=N, freq="Q"), gdp=FLOW),
    "water years": csv(year=[f"{year}/{(year + 1) % 100:02}" for year in YEARS], flow=FLOW),
    "hours": csv(time=HOURS, level=FLOW),
    "date and clock": csv(date=HOURS.date, clock=HOURS.strftime("%H:%M"), level=FLOW),
    "a column a month": csv(
        Year=YEARS, **{f"{each:%b}": measured(each.month) for each in MONTHS[6:18].to_timestamp()}
    ),
    "workbook": saved(lambda file: ANNUAL.to_excel(file, index=False)),
    "workbook of dates": saved(lambda file: table(day=DAYS, q=FLOW).to_excel(file, index=False)),
    "npy": saved(lambda file: np.save(file, np.c_[FLOW, RAIN].astype("float32"))),
    "chosen columns": (PLAIN, {"columns": ["RAIN", 2]}),
    "no time, as asked": (csv(t=YEARS[::-1], flow=FLOW), {"time": False, "columns": "flow"}),
    "a code, as named": (PLAIN.replace(str(FLOW[3]), "-999"), {"missing": -999}),
}
"""Both 568cd0e and 10e6e82 read these soundly."""

MISREAD_BY_SECOND = {
    "classes of quality": csv(year=YEARS, water__quality=1 + counts(1, 4), flow=FLOW),
    "yes or no": csv(year=YEARS, flow=FLOW, frozen=counts(1, 1)),
    "twice a day": csv(date=DAYS[:12].repeat(2), when=["am", "pm"] * 12, level=FLOW),
    **{
        path.name: path.read_bytes()
        for path in sorted(CASES.glob("released/*"))
        if path.name != "date_and_time.xlsx"  # whose times 568cd0e cut to days
    },
}


def netcdf(times, values, bounds=False, **encoding):
    dataset = xr.Dataset({"tas": (("time", "site")[: values.ndim], values)}, {"time": times})
    if bounds:
        dataset["time_bnds"] = ("time", "nb"), np.c_[times.floor("D"), times.ceil("D")]
        dataset["time"].attrs["bounds"] = "time_bnds"
        dataset["time"].encoding["units"] = "hours since 2000-01-01"
    return bytes(dataset.to_netcdf(engine="scipy", encoding={"tas": encoding}))


def aggregated(frequency, periods, how, **options):
    times = pd.date_range("1990-11-05", periods=periods, freq=frequency)
    rows = table(date=times, flow=measured(3, periods)).drop(index=periods // 2)
    return rows.to_csv(index=False), {"aggregate": how, **options}


def later():
    """Return the files that 10e6e82 was the first to read soundly."""
    long = csv(station=np.repeat(["A", "B"], 12), year=[*YEARS[:12], *YEARS[2:14]], flow=FLOW)
    days = pd.date_range("1990-01-01", periods=1096)
    gauges = table(site=np.repeat(["A", "B"], 1096), date=days.append(days), q=measured(4, 2192))
    gappy = np.where(YEARS % 7, FLOW, np.nan)
    in_float32 = {
        "scale_factor": np.float32(0.01),
        "add_offset": np.float32(50),
        "_FillValue": -9999,
    }
    cases = "years_across.csv headerless_ymd.txt id_and_quality.csv provisional.txt "
    cases += "lon_lat_rows.csv compact_stamp.dat marked_values.txt bracket_negatives.csv "
    cases += "metadata_block.dat unnamed_year.txt fused_stars.txt read_me_sheet.xlsx one_csv.zip"
    return {
        **{name: (CASES / name).read_bytes() for name in cases.split()},
        "gzip": gzip.compress(PLAIN.encode()),
        "parquet": ANNUAL.astype({"flow": "float32"}).to_parquet(),
        "a column of quality": csv(date=DAYS, flow=FLOW, quality=counts(1, 2), QN_3=counts(2, 3)),
        "hours in columns": csv(
            year=HOURS.year, month=HOURS.month, day=HOURS.day, hour=HOURS.hour, level=FLOW
        ),
        "groups": (long, {"group": "station"}),
        "months unrolled": (FIRST["a column a month"], {"layout": "months"}),
        "annual maxima": aggregated("D", 1500, "max", year_starts=10),
        "annual sums": aggregated("MS", 70, "sum"),
        "monthly means": aggregated("6h", 600, "mean", every="month"),
        "means of weeks": aggregated("W", 230, "mean"),
        "sums of working days": aggregated("B", 150, "sum", every="month"),
        "means of groups": (gauges[50:].to_csv(index=False), {"group": 1, "aggregate": "mean"}),
        "netcdf": netcdf(DAYS, gappy),
        "netcdf of stations": netcdf(DAYS, np.c_[FLOW, RAIN], dtype="float32"),
        "netcdf with bounds": netcdf(DAYS + pd.Timedelta(hours=12), FLOW, bounds=True),
        "netcdf of 360 days": netcdf(xr.date_range("1990", periods=N, calendar="360_day"), FLOW),
        "netcdf, packed": netcdf(DAYS, gappy, dtype="int16", scale_factor=0.01, _FillValue=-1),
        "netcdf, packed from float32": netcdf(DAYS, gappy, dtype="int16", **in_float32),
    }


def of_agencies():
    """Return the files that 75626bc was the first to read soundly."""
    unaided = """
        minus_one.csv year_range_line.txt released/date_and_time.xlsx
        netcdf/bare_code.nc netcdf/cdo_times.nc netcdf/float32_code.nc netcdf/indexed_ragged.nc
        netcdf/months_since.nc netcdf/named_stations.nc netcdf/season_dimension.nc
        netcdf/stamped_at_the_end.nc netcdf/unwritten.nc netcdf/valid_range.nc
        netcdf/wide_missing_value.nc reading/blocks_side_notes.csv reading/code_count.txt
        reading/hourly_at_the_end.csv reading/keyvalue_then_data.csv reading/level_with_bands.csv
        reading/month_rows.dly reading/sections.AM reading/three_a_day.csv
        reading/tide_missing_days.txt reading/wide_patchy.csv
    """
    options = {name: {} for name in unaided.split()} | {
        "long_stations.csv": {"group": "station"},
        "netcdf/t_and_T.nc": {"variable": "T"},
        "reading/hash_names.csv": {"group": "station"},
    }
    return {name: ((CASES / name).read_bytes(), own) for name, own in options.items()}


def read_soundly_by(release):
    if release == "568cd0e":
        return FIRST | MISREAD_BY_SECOND
    if release == "10e6e82":
        return FIRST | later()
    return FIRST | MISREAD_BY_SECOND | later() | of_agencies()


def read(entry):
    """Return the frame, the columns that gave its time, and those that were left out."""
    data, options = entry if isinstance(entry, tuple) else (entry, {})
    frame = npcp.read_series(
        io.BytesIO(data.encode() if isinstance(data, str) else data), **options
    )
    return {
        "columns": list(frame.columns),
        "frame": frame,
        "index": frame.index.name,
        "time": frame.attrs["time"],
        "skipped": sorted(frame.attrs["skipped"]),
    }
