"""The output of a command that makes seismograms: SAC files in a folder, or traces in memory."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import obspy
from obspy.io.sac import SACTrace

from boxtomo.support.files import replacing


@dataclass
class SacFolder:
    """Collects seismograms. With a `folder` they are written at once, so that memory does not grow with them."""

    folder: Path | None
    files: list[Path | bytes] = field(default_factory=list)
    """The path of each file, or its content if there is no folder."""

    def add(self, name: str, sac: SACTrace) -> None:
        """Keep a seismogram under a file name that is relative to the folder."""
        content = io.BytesIO()
        sac.write(content)
        if self.folder:
            with replacing(self.folder / name) as temporary:
                temporary.write_bytes(content.getvalue())
        self.files.append(self.folder.absolute() / name if self.folder else content.getvalue())

    def stream(self) -> obspy.Stream:
        """Return all that was added, as ObsPy reads it from the files."""
        contents = (file.read_bytes() if isinstance(file, Path) else file for file in self.files)
        return obspy.Stream([SACTrace.read(io.BytesIO(content)).to_obspy_trace() for content in contents])
