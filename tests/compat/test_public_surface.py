"""Every command, flag, configuration key and API name of a release is still there.

public_surface_format1.txt is never regenerated. Lines may be added to it, and none may be changed or taken out.
"""

import ast
import dataclasses
import importlib
import inspect
from pathlib import Path

import click
import pytest

from boxtomo import api
from boxtomo.cli.main import main
from boxtomo.workflow.config import settings

LINES = Path(__file__).with_name("public_surface_format1.txt").read_text().splitlines()


def released(kind):
    return [line.removeprefix(kind).strip() for line in LINES if line.startswith(f"{kind} ")]


@pytest.mark.parametrize("line", released("cli"), ids=lambda line: line.split(":")[0])
def test_command_keeps_its_flags(line):
    words, flags = line.split(":")
    command = main
    for word in words.split():
        command = command.get_command(click.Context(command), word)
    parameters = command.get_params(click.Context(command))
    assert set(flags.split()) <= {flag for option in parameters for flag in (*option.opts, *option.secondary_opts)}


def test_configuration_keeps_its_keys():
    assert set(released("key")) <= {name for name, _ in settings()}


def described(arguments):
    """Each parameter's kind and default, by name, from the text between a signature's brackets."""
    parsed = ast.parse(f"def f({arguments.replace('<factory>', '...')}): pass").body[0].args
    defaults = [None] * (len(parsed.args) - len(parsed.defaults)) + parsed.defaults + parsed.kw_defaults
    return {
        parameter.arg: (parameter in parsed.args, ast.literal_eval(default) if default else inspect.Parameter.empty)
        for parameter, default in zip(parsed.args + parsed.kwonlyargs, defaults, strict=True)
    }


@pytest.mark.parametrize("line", released("api"), ids=lambda line: line.split("(")[0])
def test_api_name_keeps_its_parameters_their_order_and_their_defaults(line):
    name, _, arguments = line.partition("(")
    assert name in api.__all__
    member = getattr(api, name)
    if not arguments:
        assert issubclass(member, Exception)
        return
    before = described(arguments[:-1])
    now = inspect.signature(member).parameters
    positional = [name for name, (is_positional, _) in before.items() if is_positional]
    assert [p.name for p in now.values() if p.kind == p.POSITIONAL_OR_KEYWORD][: len(positional)] == positional
    for parameter, (_, default) in before.items():
        assert parameter in now
        assert default in (..., inspect.Parameter.empty) or now[parameter].default == default
    assert all(now[added].default is not inspect.Parameter.empty for added in now.keys() - before.keys())
    if inspect.isclass(member):
        assert before.keys() <= {field.name for field in dataclasses.fields(member)}


RELEASED_MODULES = {
    "crust": "crust_assemble crust_invert",
    "inverting": "Demo cancel demo run submit",
    "modelling": "Verification dispersion modes simulate snapshot verify",
    "noise": "noise_clean noise_correlate noise_dispersion",
    "outcomes": "Measured Outcome",
    "receivers": "receiver_compute receiver_hk",
    "results": "Resolution export figure homogenise lcurve report resolution",
    "splitting": "splitting_delays splitting_measure",
    "studies": "add clean download init mirror_add mirror_points plan retry status",
    "surface": "surface_depth surface_map surface_measure",
    "tensor": "noise_ellipticity noise_ftan noise_tensor",
    "tomography": "splitting_invert splitting_predict splitting_resolution",
}


@pytest.mark.parametrize("module", RELEASED_MODULES)
def test_api_module_keeps_its_names(module):
    imported = importlib.import_module(f"boxtomo.api.{module}")
    assert all(getattr(imported, name) is getattr(api, name) for name in RELEASED_MODULES[module].split())
