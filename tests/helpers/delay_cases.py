"""Arrays, earthquakes and their delays in known models. Nothing here uses the tomography's kernels or nodes."""

from dataclasses import replace
from functools import cache

import netCDF4
import numpy as np
from obspy.taup import TauPyModel
from scipy.spatial import Delaunay

from boxtomo.data.phases import first_arrivals
from boxtomo.earth import geometry
from boxtomo.splitting.delay_tables import Delays

RADIUS, AXIS_DEG = 6371.0, 33.0
# Latitude, longitude, share of the events, and greatest depth.
BELTS = np.array([
    (52, -175, 8, 150), (58, -153, 3, 120), (47, 153, 7, 400), (37, 142, 8, 400), (18, 146, 4, 600), (9, 126, 5, 500),
    (-6, 150, 8, 200), (-16, 168, 6, 250), (-21, -177, 10, 650), (-6, 112, 6, 600), (-28, -70, 10, 250),
    (-9, -75, 5, 600), (14, -92, 3, 150), (-58, -26, 3, 150), (2, -27, 3, 15), (55, -33, 2, 15), (37, 22, 3, 100),
    (33, 72, 4, 220), (-30, -112, 2, 15),
])  # fmt: skip


def offsets(centre, points):
    """East and north of the centre, in km on the azimuthal equidistant map."""
    up, north, east = geometry.local_frame(*centre)
    scale = RADIUS / np.sinc(np.arccos(np.minimum(points @ up, 1)) / np.pi)
    return scale * (points @ east), scale * (points @ north)


def array(count, width_km, centre, random):
    """Latitudes and longitudes [station, 2] on a jittered square grid with a few gaps."""
    side = int(np.ceil(np.sqrt(count)))
    cells = np.column_stack(np.divmod(random.permutation(side**2)[:count], side))
    places = ((cells + 0.5 + random.uniform(-0.35, 0.35, cells.shape)) / side - 0.5) * width_km / RADIUS
    points = np.column_stack([np.ones(count), np.tan(places)]) @ geometry.local_frame(*centre)
    return np.column_stack(geometry.to_geographic(geometry.normalised(points)))


def survey(stations=49, width_km=500, events=60, rows=1500, centre=(35, -80), period=12.0, seed=0):
    """Rows without times. Events lie in the seismic belts, and each is recorded by stations drawn at random."""
    random = np.random.default_rng(seed)
    places, table = array(stations, width_km, centre, random), []
    while len(table) < events:
        *belt, _, deepest = BELTS[random.choice(len(BELTS), p=BELTS[:, 2] / BELTS[:, 2].sum())]
        source, depth = belt + random.normal(0, 4, 2), round(5 + deepest * random.random() ** 3)
        arcs = np.degrees(geometry.distance(geometry.from_geographic(*places.T), geometry.from_geographic(*source)))
        ranges = {"S": (28, 90), "SKS": (82, 135), "SKKS": (95, 170), "PKS": (131, 145)}
        if phases := [name for name, (near, far) in ranges.items() if near < arcs.min() and arcs.max() < far]:
            count = min(stations, rows // events + (len(table) < rows % events))
            heard = np.sort(random.permutation(stations)[:count])
            own = (f"E{len(table):04}", random.choice(phases), *source, depth, period, AXIS_DEG)
            table.append([(f"XX.S{n:03}", *places[n], *own) for n in heard])
    names = "station latitude longitude event phase event_latitude event_longitude event_depth_km period_s axis_deg"
    columns = zip(*(row for event in table for row in event), strict=True)
    return Delays.of(dict(zip(names.split(), map(np.array, columns), strict=True)))


@cache
def iasp91():
    return TauPyModel("iasp91")


def slownesses_of(table):
    """Return each row's horizontal slowness at the surface, in s/m."""
    slownesses = np.empty(len(table))
    arcs = geometry.distance(*table.ends.swapaxes(0, 1))
    depths = np.round(table.depths, -3)  # a kilometre of depth changes a slowness by less than 1e-4
    for depth, phase in sorted(set(zip(depths.tolist(), table.phases.tolist(), strict=True))):
        rows = (table.phases == phase) & (depths == depth)
        slownesses[rows] = first_arrivals(phase, depth, arcs[rows]).slownesses
    return slownesses


def wave_times(table, model, bottom_km=1080, step_km=15):
    """[parallel | perpendicular, row] through model(points, depth_km) -> (dlnVs, anisotropy), from 35 km down.

    Rays are stepped through IASP91. The first Fresnel zone is summed on discs across them, with the exact speeds of an
    elliptical medium.
    """
    (events, stations), found = table.ends.swapaxes(0, 1), np.zeros((2, len(table)))
    slownesses = 1e3 * RADIUS * slownesses_of(replace(table, depths=np.round(table.depths, -5)))
    pole, whole = geometry.path_pole(stations, events), RADIUS * geometry.distance(stations, events)
    squares = (np.arange(55) + 0.5) / 55
    disc, weights = np.sqrt(squares) * np.exp(2j * np.pi * np.arange(55) * 21 / 55), np.sin(np.pi * squares)
    arc, behind, going = np.zeros(len(table)), np.zeros(len(table)), np.ones(len(table), bool)
    for depth in np.arange(step_km / 2 - 10, bottom_km, step_km)[1:]:
        speed = iasp91().model.s_mod.v_mod.evaluate_below(depth, "s")[0]
        sine = slownesses * speed / (RADIUS - depth)
        going, sine = going & (sine < 0.98), np.minimum(sine, 0.98)[:, None]
        length = going * step_km / np.sqrt(1 - sine[:, 0] ** 2)
        turn = length * sine[:, 0] / (RADIUS - depth)
        up = geometry.along_path(stations, events, (arc + turn / 2)[:, None])[:, 0]
        back, middle = np.cross(pole, up), behind + length / 2
        direction = np.sqrt(1 - sine**2) * up - sine * back
        radius = np.sqrt(table.periods * speed * middle * np.maximum(1 - middle / whole, 0))[:, None, None]
        across = disc.real[:, None] * pole[:, None] + disc.imag[:, None] * np.cross(direction, pole)[:, None]
        places = (RADIUS - depth) * up[:, None] + radius * across
        radii = np.linalg.norm(places, axis=-1)
        velocity, anisotropy = model(places / radii[..., None], RADIUS - radii)
        _, north, east = np.moveaxis(geometry.local_frame(*geometry.to_geographic(up)), 1, 0)
        axis = np.cos(table.axes)[:, None] * north + np.sin(table.axes)[:, None] * east
        along = np.vecdot(direction, axis)[:, None] ** 2
        speeds = 1 + anisotropy, np.sqrt((1 + anisotropy) ** 2 * along + (1 - anisotropy) ** 2 * (1 - along))
        slower = 1 / (np.exp(velocity) * np.array(np.broadcast_arrays(*speeds, radii)[:2])) - 1
        found += (depth > 35) * length / speed * (slower @ weights) / weights.sum()
        arc, behind = arc + turn, behind + length
    return found


def recorded(table, times, noise=0.3, statics=1.0, both=0.6, seed=1):
    """The table with these times, an offset for each event, and `statics` times the usual station terms (0.2 s, and
    0.1 s of splitting) and source-side splitting (0.5 s for S). The share `both` of the events give both waves and
    their splitting, and the others one wave."""
    random, gathers = np.random.default_rng(seed), table.gathers
    stations = np.unique(table.stations, return_inverse=True)[1]

    def terms(size, owners):
        return random.normal(0, size, owners.max() + 1)[owners]

    split = statics * (terms(0.1, stations) + terms(0.5, gathers) * (table.phases == "S"))
    parallel, perpendicular = times + statics * terms(0.2, stations) + terms(2, gathers) + [-split / 2, split / 2]
    values = np.array([parallel, perpendicular, perpendicular - parallel]) + random.normal(0, noise, (3, len(table)))
    draw = random.random(gathers.max() + 1)[gathers]
    given = np.array([draw < (1 + both) / 2, (draw < both) | (draw >= (1 + both) / 2), draw < both])
    parallel, perpendicular, splitting = np.where(given, values, np.nan)
    errors = np.full(len(table), noise or np.nan)
    return replace(table, parallel=parallel, perpendicular=perpendicular, splitting=splitting, errors=errors)


def checkers(centre, velocity=0.03, anisotropy=0.015, size_km=222):
    """Sines along all three axes. Those of anisotropy are moved by half a checker both ways, and end at 300 km."""

    def model(points, depths):
        x, y = np.pi * np.array(offsets(centre, points)) / size_km
        down = np.sin(np.pi * depths / size_km)
        return velocity * np.sin(x) * np.sin(y) * down, anisotropy * np.cos(x) * np.cos(y) * down * (depths < 300)

    return model


def read_fields(path):
    with netCDF4.Dataset(path) as dataset:
        return {name: np.ma.filled(own[:].astype(float), np.nan) for name, own in dataset.variables.items()}


def under_array(path, table, model, deepest_km=300):
    """The true and the found [dlnVs | anisotropy, depth, node] at a file's nodes within the stations' convex hull."""
    fields, centre = read_fields(path), geometry.to_geographic(table.ends[:, 1].sum(axis=0))
    points = geometry.from_geographic(fields["latitude"][:, None], fields["longitude"])
    hull = Delaunay(np.column_stack(offsets(centre, np.unique(table.ends[:, 1], axis=0))))
    inside, upper = hull.find_simplex(np.stack(offsets(centre, points), axis=-1)) >= 0, fields["depth"] <= deepest_km
    found = [fields.get(name, 0 * fields["dvs"])[upper][:, inside] / 100 for name in ("dvs", "anisotropy")]
    true = np.broadcast_arrays(*model(points[inside], fields["depth"][upper, None]), found[0])[:2]
    return np.array(true), np.array(found)


def semblance(true, found):
    """Zelt (1998), over the last axis."""
    return np.sum((true + found) ** 2, axis=-1) / (2 * np.sum(true**2 + found**2, axis=-1))
