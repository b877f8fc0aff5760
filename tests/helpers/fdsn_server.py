"""A data centre on loopback, after the FDSN web service specifications (version 1), that can be told to fail."""

import io
import threading
import time
from collections import defaultdict
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import obspy
from obspy.geodetics import locations2degrees

GET_PARAMETERS = {
    "event": {"starttime", "endtime", "minmagnitude", "includeallorigins"},
    "station": {
        "starttime", "endtime", "network", "channel", "latitude", "longitude", "maxradius", "level", "format",
        "includerestricted",
    },
}  # fmt: skip


def as_bytes(content, kind, **options):
    content.write(stream := io.StringIO() if kind == "STATIONTXT" else io.BytesIO(), kind, **options)
    return stream.getvalue().encode() if kind == "STATIONTXT" else stream.getvalue()


class DataCentre(ThreadingHTTPServer):
    def __init__(self, catalogue, inventory, record):
        """`record(network, station, location, channel, start, end)` gives a trace or None."""
        super().__init__(("127.0.0.1", 0), Handler)
        self.catalogue, self.inventory, self.record = catalogue, inventory, record
        self.url, self.most_lines = f"http://127.0.0.1:{self.server_port}", 1000
        self.troubles = defaultdict(list)  # by service, for its next requests: a status, "silence", "cut" or None
        self.served = defaultdict(list)
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def event(self, query, _):
        times, least = [obspy.UTCDateTime(query[key]) for key in ("starttime", "endtime")], float(query["minmagnitude"])
        found = [
            e for e in self.catalogue if times[0] <= e.origins[0].time <= times[1] and e.magnitudes[0].mag >= least
        ]
        return found and as_bytes(obspy.Catalog(found), "QUAKEML")

    def station(self, query, lines):
        if lines:
            found = obspy.Inventory()
            for network, station, location, channel, start, end in lines:
                found += self.inventory.select(network, station, location, channel, starttime=start, endtime=end)
            return found and as_bytes(found, "STATIONXML", level=query.get("level", "station"))
        times = {key: obspy.UTCDateTime(query[key]) for key in ("starttime", "endtime")}
        found, centre = (
            self.inventory.select(query["network"], **times),
            map(float, (query["latitude"], query["longitude"])),
        )
        found, centre = found.copy(), list(centre)
        for network in found:
            for site in network:
                near = locations2degrees(site.latitude, site.longitude, *centre) <= float(query["maxradius"])
                site.channels = [
                    c for c in site if near and any(fnmatchcase(c.code, p) for p in query["channel"].split(","))
                ]
            network.stations = [site for site in network if site.channels]
        assert (query["format"], query["level"]) == ("text", "channel")
        return found.get_contents()["channels"] and as_bytes(found, "STATIONTXT", level="channel")

    def dataselect(self, _, lines):
        traces = [trace for line in lines if (trace := self.record(*line))]
        return traces and as_bytes(obspy.Stream(traces), "MSEED")


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", missing=0):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) + missing))
        self.end_headers()
        self.wfile.write(body)

    def answer(self, query, lines):
        centre, parts = self.server, urlsplit(self.path).path.split("/")
        if parts[:2] + parts[3:] != ["", "fdsnws", "1", "query"]:
            return self.reply(404, b"Error 404: Not Found")
        service = parts[2]
        trouble = centre.troubles[service].pop(0) if centre.troubles[service] else None
        if not lines and not query.keys() <= GET_PARAMETERS[service]:
            trouble = 400
        elif len(lines) > centre.most_lines:
            trouble = trouble or 413
        if trouble == "silence":
            return time.sleep(2)
        if isinstance(trouble, int):
            return self.reply(trouble, f"Error {trouble}: {self.responses[trouble][0]}".encode())
        body = getattr(centre, service)(query, lines)
        if trouble == "cut":
            return self.reply(200, body[: len(body) // 2], len(body) - len(body) // 2)
        centre.served[service] += map(str, lines)
        return self.reply(200, body) if body else self.reply(204)

    def do_GET(self):
        self.answer(dict(parse_qsl(urlsplit(self.path).query)), [])

    def do_POST(self):
        rows = self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
        lines = [row.replace(" -- ", "  ").split(" ") for row in rows if "=" not in row]
        lines = [(*line[:4], *map(obspy.UTCDateTime, line[4:])) for line in lines]
        self.answer(dict(row.split("=") for row in rows if "=" in row), lines)
