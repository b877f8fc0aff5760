"""Makes an iteration's table of the stations' gains, orientations and clock errors."""

from collections.abc import Sequence
from dataclasses import astuple, fields

from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.measure.station_correlations import correlate_event
from boxtomo.measure.station_errors import StationErrors, station_errors
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.measuring import MeasuredEvent, event_traces


def station_table(study: OpenStudy, measured: Sequence[MeasuredEvent]) -> list[tuple]:
    """Returns the heading of stations.csv, and a row for every station with a record. Held-out events count too."""
    step = study.domain.band.shortest / SAMPLES_PER_PERIOD
    events = []
    for event in measured:
        if event.synthetics and event.fits:
            observed = event.observed
            traces = event_traces(study, observed, event.synthetics)
            stations = {station.name: point for station, point in zip(observed.stations, observed.points, strict=True)}
            source = observed.run.event.point
            events.append(
                correlate_event(observed.packets, event.fits, event.calibrations, traces, source, stations, step)
            )
    errors = station_errors(events, step)
    names = sorted({station.name for event in measured for station in event.observed.stations})
    heading = tuple(field.name for field in fields(StationErrors))
    return [heading, *(astuple(errors.get(name, StationErrors(name))) for name in names)]
