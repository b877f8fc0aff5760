"""The commands that measure shear-wave splitting and delays."""

import click


@click.group()
def splitting() -> None:
    """Shear-wave splitting and delays, and their tomography."""


COMMANDS = (splitting,)
