"""The commands on the crust under each station."""

import click


@click.group()
def receiver() -> None:
    """Receiver functions, and the Moho that they show."""


COMMANDS = (receiver,)
