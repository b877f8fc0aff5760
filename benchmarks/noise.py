"""Time and memory of `noise correlate` on 30 stations, beside a loop over pairs with ObsPy's own correlation.

The loop reads and cuts each day once, and takes the same 15 windows. It does less: it neither looks for faults nor
resamples. Both are whole processes, start-up included.
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import obspy
from obspy.signal.cross_correlation import correlate
from timing import machine, timed_command, timed_process

from helpers.noise_cases import write_day

STATIONS, DAYS = 30, (4, 16)


def obspy_loop(days: list[Path]) -> np.ndarray:
    sums = np.zeros((STATIONS, STATIONS, 4001))
    for day in days:
        traces = [obspy.read(path)[0].detrend() for path in sorted(day.iterdir())]
        windows = [[own.copy().taper(0.05).data for own in trace.slide(10799, 5400)] for trace in traces]
        for first, second in itertools.combinations(range(STATIONS), 2):
            for one, other in zip(windows[first], windows[second], strict=True):
                sums[first, second] += correlate(one, other, 2000, method="fft")
    return sums


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loop", nargs="+", type=Path, help=argparse.SUPPRESS)
    if days := parser.parse_args().loop:
        sys.exit(not obspy_loop(days).any())
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        places = np.random.default_rng(0).uniform([38, 8], [43, 14], (STATIONS, 2))
        days = [write_day(Path(name, str(day)), places, day) for day in range(max(DAYS))]
        for count in DAYS:
            options = "--output", Path(name, f"stack{count}"), "--units", "velocity", "--threads", 1
            ours, loop = (
                timed_command("noise", "correlate", *days[:count], *options),
                timed_process(__file__, "--loop", *days[:count]),
            )
            print(
                f"{count} days on one thread: {ours.wall:.1f} s and {ours.memory / 1e6:.0f} MB; "
                f"the loop takes {loop.wall:.1f} s, or {loop.wall / ours.wall:.1f} times as long"
            )


if __name__ == "__main__":
    main()
