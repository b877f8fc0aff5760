import numpy as np
import obspy
import pytest
from obspy.core.inventory import Response

from boxtomo import api
from boxtomo.data import fdsn
from boxtomo.data.event_files import to_obspy
from boxtomo.data.events import Event
from boxtomo.data.inventories import to_inventory
from boxtomo.data.stations import Station

from helpers.added_records import noise, processed
from helpers.fdsn_server import DataCentre
from helpers.media import TENSOR
from helpers.small_study import CONFIG, STATIONS
from helpers.studies import command, make_study

DAY = 86400.0


def quake(name, day, latitude, longitude, magnitude=6.5):
    scale = 10 ** (1.5 * (magnitude - Event("", 0, 0, 0, 0, TENSOR).magnitude))
    return Event(name, 1e9 + DAY * day, latitude, longitude, 2e4, tuple(scale * np.array(TENSOR)))


CATALOGUE = obspy.Catalog(
    [
        to_obspy(event)
        for event in [
            *(quake(f"east{n}", n, 10 + n, 70, 6.5 + n / 10) for n in range(5)),
            quake("west", 10, 10, -70),
            quake("south", 11, -60, 0),
            quake("inside", 12, 11, 1, 5.5),
            quake("small", 13, 75, 0, 5.5),
            quake("huge", 14, 75, 0, 8.5),
            quake("aftershock", 14.2, 75, 0),
            quake("antipodal", 20, -10, 170),
            quake("close", 21, 25, 0),
            quake("early", -4000, 75, 0),
        ]
    ]
)
GOOD = {"inside", "east4", "west", "south"}


def record(network, station, location, channel, start, end):
    header = {"network": network, "station": station, "location": location, "channel": channel, "starttime": start}
    return None if station == "S3" else obspy.Trace(noise(int(end - start)), header)


@pytest.fixture
def centre(monkeypatch):
    monkeypatch.setattr(fdsn, "PAUSES", (0.001, 0.002, 0.003, 0.004))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    inventory, response = obspy.Inventory(), Response.from_paz([0j], [-0.1 + 0j], 1e9, output_units="COUNTS")
    for station in [*STATIONS[:4], Station("XX.OUT", 20, 0)]:
        inventory += to_inventory(
            station, ["BHZ", "BHN", "BHE", "LHZ", "LHN", "LHE"][: 4 if "S0" in station.name else 6]
        )
        for channel in inventory[-1][0]:
            channel.start_date, channel.response, channel.sample_rate = obspy.UTCDateTime(2000, 1, 1), response, 1
    with DataCentre(CATALOGUE, inventory, record) as server:
        yield server
        server.shutdown()


@pytest.fixture
def study(tmp_path):
    CATALOGUE.write(str(tmp_path / "events.xml"), "QUAKEML")
    return make_study(tmp_path / "study", CONFIG)


def download(study, centre, *options, status=0):
    return command("download", study, study.parent / "events.xml", "--provider", centre.url, *options, status=status)


def test_events_surround_the_box_and_keep_to_the_limits(study, centre):
    def picked(catalogue=study.parent / "events.xml", **options):
        return {e.name for e in api.download(study, catalogue, provider=centre.url, dry_run=True, **options).events}

    assert picked(events=4) == GOOD and picked() == GOOD | {f"east{n}" for n in range(4)}
    assert picked(min_magnitude=6.8, min_distance_deg=30) == {"east3", "east4"}
    centre.troubles["event"] = [413, 503]
    assert picked(centre.url, events=4, start="2001-01-01", end="2002-01-01") == GOOD
    assert not centre.served["dataselect"] and api.status(study)["events"] == 0


def test_records_come_through_every_kind_of_trouble(study, centre):
    centre.troubles.update(dataselect=[429, 503, "cut", None, "silence", 500], station=[503, 413, None, None, 429])
    centre.most_lines = 7
    table = download(study, centre, "--events", 2, "--timeout-s", 1).stdout
    assert "2 event(s), 4 station(s), 18 record(s)" in table and "had none of XX.S3" in table
    assert not any(centre.troubles.values()) and "Taken, but" not in table
    assert {line.split("'")[7][:2] for line in centre.served["dataselect"] if "S0" not in line} == {"LH"}
    for folder in study.glob("downloads/*"):
        assert [np.isfinite(own.acceleration).any(axis=1).sum() for own in processed(study, folder.name).values()] == [
            3
        ] * 3


def test_an_interrupted_download_fetches_only_what_is_missing(study, centre):
    centre.most_lines, centre.troubles["dataselect"] = 7, [None] * 5 + [503] * 99
    assert "start the command again" in download(study, centre, "--events", 3, status=1).stderr
    assert api.status(study)["events_with_records"] == 1
    centre.troubles.clear()
    download(study, centre, "--events", 3)
    assert api.status(study)["events_with_records"] == 3
    assert "0 record(s)" in download(study, centre, "--events", 3).stdout
    served = centre.served["dataselect"]
    assert len(served) == len(set(served)) == 3 * 12 and len(centre.served["station"]) == 12


def test_requests_that_cannot_succeed_say_why(study, centre):
    assert "under 3 open stations" in download(study, centre, "--networks", "ZZ", status=2).stderr
    assert "Widen the magnitudes" in download(study, centre, "--min-magnitude", 9, status=2).stderr
    assert "like 2012-03-01" in download(study, centre, "--start", "spring", status=2).stderr
    centre.troubles["station"] = [403]
    assert "refuses the request" in download(study, centre, status=2).stderr
    assert "neither a file nor" in command("download", study, "nowhere", "--provider", centre.url, status=2).stderr
