"""Records as a study holds them after `add`."""

import numpy as np

from boxtomo.data.processing import process_station
from boxtomo.ingest.data_index import DataIndex
from boxtomo.ingest.stored_files import held_records, read_channels

from helpers.mineos import BAND
from helpers.records import TARGET


def processed(study, event, band=BAND, target=TARGET, chosen=lambda record: True):
    data_index = DataIndex.load(study / "data")
    channels, found = read_channels(data_index), {}
    for name, records in held_records(data_index, event):
        if own := list(filter(chosen, records)):
            place = data_index.stations[name], data_index.events[event]
            found[name] = process_station(own, channels.get(name, ()), *place, band, target)
    return found


def noise(count=900, seed=0):
    return np.random.default_rng(seed).integers(-999, 999, count).astype(np.int32)
