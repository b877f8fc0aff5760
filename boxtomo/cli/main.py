"""Gathers every command, in the order in which --help lists them."""

from importlib import import_module

from boxtomo.cli import methods
from boxtomo.cli.group import main

__all__ = ["main"]

for module in ("studies", "inverting", "modelling", "results"):
    import_module(f"boxtomo.cli.{module}")
for method_group in methods.COMMANDS:
    main.add_command(method_group)
