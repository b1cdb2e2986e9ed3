"""The public API as plain data. At a release, `python -m tests.api` renews released_api.json."""

import dataclasses
import inspect
import json
from enum import EnumType
from functools import cached_property
from pathlib import Path
from typing import get_args

from typer.main import get_command

import fstasr
from fstasr import passes
from fstasr.cli.main import app

RECORD = Path(__file__).with_name("released_api.json")


def exported():
    found = {name: getattr(fstasr, name) for name in fstasr.__all__ if name != "passes"}
    return found | {f"passes.{name}": getattr(passes, name) for name in passes.__all__}


def members(cls):
    """Those without an underscore that fstasr defines. A field is None."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("fstasr"):
            fields = [*inspect.get_annotations(base), *getattr(base, "_fields", ())]
            found |= {name: code_of(x) for name, x in vars(base).items()} | dict.fromkeys(fields)
    return {name: x for name, x in found.items() if not name.startswith("_")}


def code_of(member):
    if isinstance(member, classmethod | staticmethod):
        return member.__func__
    is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
    return member if is_code else None


def parameters(function):
    """Each is "kind name" or "kind name=default", in order."""
    return [
        f"{each.kind.name.lower()} {name}"
        + ("" if each.default is each.empty else f"={_default(each.default)}")
        for name, each in inspect.signature(function).parameters.items()
        if not name.startswith("_") and name not in ("self", "cls")
    ]


def _default(value):
    return repr(str(value) if isinstance(value, str) else value)  # an enum is its string


def describe(objects):
    """The parameters of each name and member, or None if it is not called."""
    found = {}
    for name, each in objects.items():
        is_class = inspect.isclass(each)
        is_made = not is_class or dataclasses.is_dataclass(each) or _has_constructor(each)
        found[name] = parameters(each) if is_made else None
        for member, code in members(each).items() if is_class else ():
            found[f"{name}.{member}"] = parameters(code) if inspect.isfunction(code) else None
    return found


def _has_constructor(cls):
    is_protocol = getattr(cls, "_is_protocol", False)
    return hasattr(cls, "_fields") or (inspect.isfunction(cls.__init__) and not is_protocol)


def flags(command=None, name="fstasr"):
    """Each command's flags, and the values of those that offer a choice."""
    command = command or get_command(app)
    options = [each for each in command.params if each.param_type_name == "option"]
    own = [flag for each in options for flag in (*each.opts, *each.secondary_opts)]
    typed = inspect.signature(command.callback).parameters if command.callback else {}
    for each in options:
        hint = typed[each.name].annotation if each.name in typed else None
        own += [f"{each.opts[0]}={choice}" for choice in _choices(hint)]
    found = {name: own}
    for word, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{name} {word}")
    return found


def _choices(hint):
    if isinstance(hint, EnumType):
        return [each.value for each in hint]
    return [choice for inner in get_args(hint) for choice in _choices(inner)]


def write_record(python, commands):
    """An entry a line, so that a change is easy to review."""
    parts = (
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(part[name])}" for name in sorted(part))
        + "\n}"
        for title, part in (("python", python), ("commands", commands))
    )
    RECORD.write_text("{" + ",\n".join(parts) + "}\n")


if __name__ == "__main__":
    write_record(describe(exported()), flags())
