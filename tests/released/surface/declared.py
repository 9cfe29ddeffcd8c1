"""The facts that need no running trial: commands, settings, message types and the Python API."""

import inspect
import os
import pkgutil
import tomllib
from unittest import mock

import msgspec
import typer

from hubbub import incentives
from hubbub.errors import InputError
from hubbub.protocol import messages
from provider.settings import file as settings_file
from testbed import cli, commands
from tests.released.surface.running import run

# A conversation shows only the fields that it happens to need.
_MESSAGE_TYPES = {
    "up/readings": messages.Batch,
    "up/demand": messages.Demand,
    "up/service": messages.ServiceRequest,
    "down/receipt": messages.Receipt,
    "down/quota": messages.Quota,
    "down/service": messages.ServiceReply,
    "down/error": messages.Error,
    "status": messages.Status,
}


def gather(folder):
    found = pkgutil.iter_modules(commands.__path__)
    names = [each.name.rstrip("_") for each in found if not each.ispkg]
    return {
        "commands": set(_command(typer.main.get_command(cli.build_app(names)), "hubbub")),
        "settings": set(_settings(folder)),
        "hubbub.incentives": set(_incentives()),
        "message types": {
            f"{topic} {field}"
            for topic, kind in _MESSAGE_TYPES.items()
            for field in _fields(msgspec.inspect.type_info(kind))
        },
    }


def _command(command, words):
    yield words
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        for name in names:
            is_switch = getattr(parameter, "is_flag", False)
            yield f"{words} {name}" if is_switch else f"{words} {name} VALUE"
            if not (parameter.required or is_switch):
                yield f"{words} {name} may be left out"
            if parameter.multiple or parameter.nargs == -1:
                yield f"{words} {name} may be repeated"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(subcommand, f"{words} {name}")


def _settings(folder):
    run("init", "--dir", folder)
    path = folder / "hubbub.toml"
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    path.write_text("")
    defaults = msgspec.to_builtins(settings_file.load(folder))
    for section, table in written.items():
        for name, value in table.items():
            key, variable = f"{section}.{name}", f"HUBBUB_{section}_{name}".upper()
            yield f"{key} is written by init as {_shown(value)}"
            yield f"{key} is by default {_shown(defaults.get(section, {}).get(name))}"
            if _is_set_by(variable, section, name, folder):
                yield f"{key} is set by {variable}"


def _is_set_by(variable, section, name, folder):
    """Nonsense in the variable must either become the setting, or be refused in its name."""
    with mock.patch.dict(os.environ, {variable: "?"}):
        try:
            return msgspec.to_builtins(settings_file.load(folder))[section][name] == "?"
        except InputError as error:
            return f"{section}.{name}" in str(error)


def _shown(value):
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _incentives():
    for name in incentives.__all__:
        yield name
        if callable(offered := getattr(incentives, name)):
            for parameter in inspect.signature(offered).parameters.values():
                if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
                    yield f"{name}({parameter.name}=)"
                if parameter.default is not parameter.empty:
                    yield f"{name}({parameter.name}=) is by default {_shown(parameter.default)}"


def _fields(kind, path=""):
    for field in getattr(kind, "fields", ()):
        yield (inner := f"{path}.{field.encode_name}" if path else field.encode_name)
        yield from _fields(field.type, inner)
    for member in getattr(kind, "types", ()):
        yield from _fields(member, path)
    if hasattr(kind, "item_type"):
        yield from _fields(kind.item_type, f"{path}[]")
    for value in getattr(kind, "values", ()):
        yield f"{path} may be {value}"
