"""Stations from tables: SPECFEM's STATIONS, CSV with a heading, and FDSN text."""

import re
from collections import defaultdict
from dataclasses import replace

from boxtomo.data.channels import Channel, direction_of
from boxtomo.data.inventories import Site, is_seismometer, parse_time
from boxtomo.data.stations import Station, checked_station, clean_code, clean_location, station_name
from boxtomo.support.errors import InputError
from boxtomo.support.files import parse_number
from boxtomo.support.tables import LATITUDE, LONGITUDE, Row, Table, cell_number, parse_table

_COLUMNS = {
    "station": ("station", "sta", "station_code", "stationcode", "stnm", "kstnm", "code", "station_name", "name"),
    "network": ("network", "net", "network_code", "networkcode", "knetwk"),
    "latitude": LATITUDE,
    "longitude": LONGITUDE,
    "burial": ("burial", "burial_m", "local_depth", "sensor_depth", "stdp"),
    "elevation": ("elevation", "elevation_m", "elev", "stel"),
    "location": ("location", "loc"),
    "channel": ("channel", "cha"),
    "azimuth": ("azimuth",),
    "dip": ("dip",),
    "start": ("starttime",),
    "end": ("endtime",),
}
_ELEVATION_NOT_IN_METRES = re.compile(r"elev\w* *[(\[] *(km|f)", re.I)
_OF_OTHER_TABLES = ("magnitude", "mag", "mw", "period", "period_s")


def parse_stations(place: str, text: str) -> list[Site] | None:
    """None if the text is no table of stations."""
    table, lines = parse_table(text), _specfem_lines(text)
    is_specfem = any(_numbers(words) and not re.fullmatch(r"[-+]?\d*\.\d+", words[1]) for _, words in lines[:3])
    named = all(table.column(*_COLUMNS[key]) is not None for key in ("station", "latitude", "longitude"))
    if named and not table.rows and not is_specfem:
        raise InputError(f"{place}: has a heading but no station. Copy or download it again.")
    if named and table.rows and not (is_specfem and len(table.names) != len(table.rows[0].cells)):
        return None if table.column(*_OF_OTHER_TABLES) is not None else _from_table(place, table, text)
    return _from_specfem(place, lines) if is_specfem else None


def _specfem_lines(text: str) -> list[tuple[int, list[str]]]:
    rows = [(n, re.split(r"[\s,]+", line.split("#")[0].strip())) for n, line in enumerate(text.split("\n"), 1)]
    return [(number, words) for number, words in rows if any(words)]


def _numbers(words: list[str]) -> list[float]:
    """Latitude, longitude, elevation and burial; empty if the line is not a station's."""
    try:
        return [parse_number(word) for word in words[2:]] if len(words) == 6 and not _is_numeric(words[:2]) else []
    except ValueError:
        return []


def _is_numeric(codes: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[\d.]+", code) for code in codes)


def _from_specfem(place: str, lines: list[tuple[int, list[str]]]) -> list[Site]:
    sites: list[tuple[str, Site]] = []
    for number, words in lines:
        here, values = f"{place}, line {number}", _numbers(words)
        if not values and not sites and not any(re.fullmatch(r"[-+]?\d*\.\d+", word) for word in words):
            continue  # a heading
        if not values:
            raise InputError(
                f"{here}: expected station, network, latitude, longitude, elevation and burial, but found "
                f"{' '.join(words)[:60]!r}. Correct that line."
            )
        station = checked_station(here, Station(station_name(words[1], words[0]), values[0], values[1], values[3]))
        sites.append((here, Site(station, None, [], values[2])))
    return _consistent(sites)


def _consistent(sites: list[tuple[str, Site]]) -> list[Site]:
    seen: dict[tuple, Station] = {}
    for here, site in sites:
        station = site.station
        if station and not site.channels and seen.setdefault((station.name, site.start), station) != station:
            raise InputError(f"{here}: {station.name} is listed before, at another place. Keep one or rename it.")
    return [site for _, site in sites]


def _row_site(place: str, row: Row, columns: dict[str, int], width: int) -> Site:
    cells = {key: row.cells[column] for key, column in columns.items() if column < len(row.cells)}
    try:
        if any(row.cells[width:]) or not clean_code(cells["station"]):
            raise ValueError
        position = cell_number(cells["latitude"]), cell_number(cells["longitude"])
        burial, azimuth, dip = (cell_number(cells[k]) if cells.get(k) else None for k in ("burial", "azimuth", "dip"))
        times = parse_time(cells.get("start")), parse_time(cells.get("end"))
    except (ValueError, KeyError):
        raise InputError(
            f"{place}: has {row.text[:60]!r} in place of a station, its latitude and its longitude in decimal "
            "degrees, under the heading's columns. Correct that line."
        ) from None
    network, _, code = cells["station"].rpartition(".")
    name = station_name(cells.get("network") or network, code)
    station = checked_station(place, Station(name, *position, burial or 0.0))
    codes = [clean_code(cells["channel"]).upper()] if cells.get("channel") else []
    location, direction = clean_location(cells.get("location", "")), direction_of(azimuth, dip)
    channels = [Channel(name, location, code, *times, position, direction) for code in codes]
    return Site(station, times[0], channels, _elevation(cells.get("elevation", "")))


def _elevation(cell: str) -> float | None:
    """Only delays need it, and they say when it is missing."""
    try:
        return cell_number(cell)
    except ValueError:
        return None


def _from_table(place: str, table: Table, text: str) -> list[Site]:
    columns = {key: found for key, names in _COLUMNS.items() if (found := table.column(*names)) is not None}
    if _ELEVATION_NOT_IN_METRES.search(text):
        columns.pop("elevation", None)
    if "channel" in columns and "depth" in table.names:  # elsewhere it may well be the water's
        columns.setdefault("burial", table.names.index("depth"))
    places = [f"{place}, line {row.number}" for row in table.rows]
    sites = [_row_site(here, row, columns, len(table.names)) for here, row in zip(places, table.rows, strict=True)]
    burials = defaultdict(list)
    for site in _consistent(list(zip(places, sites, strict=True))):
        if site.station and all(is_seismometer(channel.code) for channel in site.channels):
            burials[site.station.name].append(site.station.burial)
    return [
        replace(site, station=replace(site.station, burial=min(burials[site.station.name], default=0.0)))
        for site in sites
        if site.station
    ]
