"""The boxtomo command itself, which turns errors and signals into a message and an exit status."""

import io
import sys
from typing import Any

import click

from boxtomo.cli.display import showing_work
from boxtomo.support.errors import BoxtomoError, InputError
from boxtomo.support.stopping import Stopped, stopping_on_signals


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not end the command in a plain locale
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with showing_work(), stopping_on_signals():
                return super().invoke(ctx)
        except Stopped as stop:
            click.echo(f"Stopped by {stop}. Finished work is kept; start the command again to go on.", err=True)
            ctx.exit(1)
        except BrokenPipeError:
            raise
        except (BoxtomoError, OSError, MemoryError) as error:
            click.echo(f"Error: {str(error) or 'out of memory'}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="boxtomo")
def main() -> None:
    """Images the mantle under a seismic array by waveform inversion.

    STUDY is a folder with a boxtomo.yaml. To see it all work, try: boxtomo demo demo
    """
