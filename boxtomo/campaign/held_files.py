"""Reads the bulky files that `Holdings` lists."""

import obspy

from boxtomo.campaign.holdings import Holdings
from boxtomo.data import asdf
from boxtomo.data.records import Record


def held_stations(holdings: Holdings, event: str) -> list[str]:
    """Those that have records of an event."""
    return asdf.recorded_stations(holdings.records_path(event), f"Add the records of {event} again.")


def held_records(holdings: Holdings, event: str) -> list[Record]:
    return asdf.read_records(holdings.records_path(event)) if event in holdings.record_digests else []


def held_inventory(holdings: Holdings, station: str) -> obspy.Inventory:
    if station not in holdings.inventory_digests:
        return obspy.Inventory()
    with holdings.inventory_path(station).open("rb") as stream:  # ObsPy would take a path for a pattern
        return obspy.read_inventory(stream, "STATIONXML")
