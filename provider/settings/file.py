"""Reading `hubbub.toml` and the environment, with errors that name the key, and writing it."""

import difflib
import json
import math
import os
import re
import shlex
import textwrap
import tomllib
import zoneinfo
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from hubbub.errors import InputError
from hubbub.protocol.address import BrokerAddress
from hubbub.tables.encodings import decoded
from provider.settings import study
from provider.settings.arms import OUTSIDE, WEIGHT, named_sections, rules_of, weights_of
from provider.settings.dates import check_dates
from provider.settings.offers import check_offer, read_offers
from provider.settings.scheme_names import check_name
from provider.settings.sections import QuotaSettings, Settings

FILE_NAME = "hubbub.toml"
_ORIGIN = re.compile(r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?/?")
# A block holds each arm in its ratio, so with larger numbers a small study would never fill one.
_MOST_WEIGHT = 20
_ARMS_EXAMPLE = """
# Arms split people at random between sets of rules. Each takes any key of [quota], and `weight`.
# [arms.control]
# scheme = "open"
# [arms.reward]
# scheme = "itf-ccp"
"""
_OFFERS_EXAMPLE = """
# An offer multiplies points, for everyone or for those who are drawn as they open the page. It may
# also have an area, hours (from 07:00 to 22:00 without), starts, ends and arms.
# [offers.triple]
# factor = 3
# chance = 0.5
"""
# Sections that the operator names.
_NAMED = ("arms", "offers")

Values = Mapping[str, Mapping[str, Any]]

_SECTIONS: dict[str, Any] = {
    field.name: field.type for field in msgspec.structs.fields(Settings) if field.name not in _NAMED
}
_FIELDS = {
    f"{section}.{field.name}": field
    for section, struct in _SECTIONS.items()
    for field in msgspec.structs.fields(struct)
}
_VARIABLES = {"HUBBUB_" + key.replace(".", "_").upper(): key for key in _FIELDS}


def load(folder: Path, environment: Mapping[str, str] = os.environ) -> Settings:
    """The folder's settings, with `HUBBUB_<SECTION>_<KEY>` variables laid over them."""
    return build(_read(folder), environment)


def build(values: Values, environment: Mapping[str, str] | None = None) -> Settings:
    chosen: dict[str, Any] = {}
    for section, table in values.items():
        if section in _NAMED:
            continue
        if not isinstance(table, Mapping):
            raise InputError(f"{FILE_NAME}: {_unknown(section, _FIELDS)}")
        if section not in _SECTIONS:
            raise InputError(f"{FILE_NAME}: {_unknown(section, [*_SECTIONS, *_NAMED], 'section')}")
        for name, value in table.items():
            key = f"{section}.{name}"
            if key not in _FIELDS:
                raise InputError(f"{FILE_NAME}: {_unknown(key, _FIELDS)}")
            chosen[key] = _checked(key, value, FILE_NAME)
    prefixes = tuple(f"HUBBUB_{section.upper()}_" for section in _SECTIONS)
    for variable, text in (environment or {}).items():
        if variable in _VARIABLES:
            chosen[_VARIABLES[variable]] = _checked(_VARIABLES[variable], text, variable)
        elif variable.startswith(prefixes):
            raise InputError(f"environment: {_unknown(variable, _VARIABLES)}")
    tables: dict[str, dict[str, Any]] = {section: {} for section in _SECTIONS}
    for key, value in chosen.items():
        section, name = key.split(".")
        tables[section][name] = value
    settings = msgspec.convert(tables | {"arms": _arms(values.get("arms", {}))}, Settings)
    _check_together(settings)
    try:
        offers = read_offers(values.get("offers", {}))
        for name, offer in offers.items():
            check_offer(name, offer, settings)
    except InputError as error:
        raise InputError(f"{FILE_NAME}: {error}") from None
    return msgspec.structs.replace(settings, offers=offers)


def render(settings: Settings) -> str:
    """The text of a `hubbub.toml` that holds every setting under its comment."""
    lines = [
        "# Settings of one Hubbub trial. Restart `hubbub serve` after a change.",
        "# HUBBUB_<SECTION>_<KEY> in the environment overrides this file.",
    ]
    for section, struct in _SECTIONS.items():
        lines += ["", f"# {struct.__doc__}", f"[{section}]"]
        for name, value in msgspec.structs.asdict(getattr(settings, section)).items():
            about = _metadata(f"{section}.{name}").extra_json_schema or {}
            lines += textwrap.wrap(
                about["description"], 100, initial_indent="# ", subsequent_indent="# "
            )
            lines.append(f"{name} = {shown(value)}")
    for section in _NAMED:
        for name, own in msgspec.to_builtins(getattr(settings, section)).items():
            lines += ["", f"[{section}.{shown(name)}]"]
            lines += (f"{key} = {shown(own[key])}" for key in own)
    examples = _OFFERS_EXAMPLE * (not settings.offers) + _ARMS_EXAMPLE * (not settings.arms)
    return "\n".join(lines) + "\n" + examples


def _read(folder: Path) -> dict[str, Any]:
    path = folder / FILE_NAME
    try:
        return tomllib.loads(decoded(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder.resolve()} holds no {FILE_NAME}; {_way_to(folder)}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{FILE_NAME} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{FILE_NAME} is not TOML: {error}; {_toml_cure(str(error))}") from None


def _toml_cure(fault: str) -> str:
    """The file has every section and key already, so a pasted example repeats one."""
    if "twice" in fault:
        return "put these lines under the section that the file already has"
    if "overwrite" in fault:
        return "change the line that already sets this key, and remove the second"
    return "text goes in double quotes"


def _way_to(folder: Path) -> str:
    """Whoever forgot --dir must not be told to start a second trial."""
    nearby = sorted(folder.glob(f"*/{FILE_NAME}")) + list(folder.parent.glob(FILE_NAME))
    if nearby:
        return f"did you mean --dir {shlex.quote(str(nearby[0].parent))}?"
    return "run `hubbub init` there, or give --dir"


def _unknown(name: str, known: Iterable[str], kind: str = "setting") -> str:
    misplaced = [key for key in known if key.rpartition(".")[2] == name.rpartition(".")[2]]
    nearest = difflib.get_close_matches(name, misplaced or list(known), n=1, cutoff=0)
    return f"unknown {kind} {name!r}; did you mean {nearest[0]}?"


def _arms(tables: object) -> dict[str, dict[str, Any]]:
    try:
        sections = named_sections("arm", tables, "control")
    except InputError as error:
        raise InputError(f"{FILE_NAME}: {error}") from None
    return {
        arm: {name: _arm_value(f"arms.{arm}.", name, value) for name, value in table.items()}
        for arm, table in sections.items()
    }


def _arm_value(prefix: str, name: str, value: Any) -> object:
    if name == WEIGHT:
        if type(value) not in (int, float) or not 0 < value < math.inf:
            raise InputError(
                f"{FILE_NAME}: {prefix}{name} must be a number above 0, got {shown(value)} "
                "(with 2, an arm gets twice the people of one with 1)"
            )
        return value
    if name not in (keys := QuotaSettings.__struct_fields__):
        known = [prefix + key for key in (*keys, WEIGHT)]
        raise InputError(f"{FILE_NAME}: {_unknown(prefix + name, known)}")
    return _checked(f"quota.{name}", value, FILE_NAME, called=prefix + name)


def _checked(key: str, value: object, origin: str, called: str = "") -> object:
    called = called or key
    if key in ("broker.url", "broker.public_url") and isinstance(value, list):
        value = ",".join(map(str, value))
    if key in study.READERS:
        try:
            return study.READERS[key](value)
        except InputError as error:
            raise InputError(f"{origin}: {key} {error}, got {shown(value)}") from None
    try:
        # Variables are always text, so only they are converted.
        result = _converted(value, _FIELDS[key].type, from_text=origin != FILE_NAME)
        sound = not isinstance(result, float) or math.isfinite(result)
    except msgspec.ValidationError:
        sound = False
    if not sound:
        about = _metadata(key)
        hint = (about.extra or {}).get("hint") or f"the default is {shown(_FIELDS[key].default)}"
        raise InputError(
            f"{origin}: {called} must be {_rule(about.type)}, got {shown(value)} ({hint})"
        )
    try:
        _check_meaning(key, result)
    except InputError as error:
        raise InputError(f"{origin}: {called}: {error}") from None
    return result


def _converted(value: object, kind: Any, *, from_text: bool) -> object:
    try:
        return msgspec.convert(value, kind, strict=not from_text)
    except msgspec.ValidationError:
        if not from_text:
            raise
    # Where a setting takes a word or a number, msgspec tries text only as the word.
    try:
        return msgspec.convert(float(str(value)), kind)
    except ValueError as error:
        raise msgspec.ValidationError from error


def _check_meaning(key: str, value: Any) -> None:
    if (key == "broker.url" and value != "embedded") or (key == "broker.public_url" and value):
        BrokerAddress.parse_all(value)
    elif key == "http.public_url" and value and not _ORIGIN.fullmatch(value):
        raise InputError(f"it must be https:// or http://, a host and no path, got {value!r}")
    elif key == "quota.scheme":
        check_name(value)
    elif key == "clock.time_zone":
        try:
            zoneinfo.ZoneInfo(value)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(_unknown(value, zoneinfo.available_timezones(), "zone")) from None


def _check_together(settings: Settings) -> None:
    check_dates(settings)
    slot_s, half_lives = settings.clock.slot_s, {}
    for arm in (OUTSIDE, *settings.arms):
        quota, its = rules_of(settings, arm), f"arms.{arm}" if arm else "quota"
        if quota.cost_share != "off" and quota.total == "qos":
            raise InputError(
                f'{its}.cost_share sets the QoS from costs, so {its}.total cannot be "qos"; set '
                f'{its}.total to "crowd", or {its}.cost_share to "off"'
            )
        half_lives[f"{its}.half_life_s"] = quota.half_life_s
    half_lives["contribution.memory_s"] = settings.contribution.memory_s
    if max((weights := weights_of(settings)).values(), default=1) > _MOST_WEIGHT:
        raise InputError(
            f"the arms' weights are in the ratio {':'.join(map(str, weights.values()))}, which no "
            f"small block of people can keep; give each a whole weight from 1 to {_MOST_WEIGHT}"
        )
    for key, half_life_s in half_lives.items():
        if 0 < half_life_s < slot_s:
            raise InputError(
                f"{key} is in seconds, and must be 0 or at least clock.slot_s, which is {slot_s}, "
                f"got {shown(half_life_s)} (a week is 604800)"
            )
    if settings.broker.shared and settings.store.url.startswith("sqlite"):
        raise InputError(
            "broker.shared needs PostgreSQL, since SQLite takes one provider; set store.url to "
            "a postgresql:// URL, or unset broker.shared"
        )
    if settings.broker.shared and settings.broker.url == "embedded":
        raise InputError(
            "broker.shared needs $share subscriptions, which the embedded broker lacks; set "
            "broker.url to a Mosquitto, or unset broker.shared"
        )
    if bool(settings.http.certificate) != bool(settings.http.private_key):
        raise InputError("http.certificate and http.private_key go together; set both or neither")


def _metadata(key: str) -> inspect.Metadata:
    about = inspect.type_info(_FIELDS[key].type)
    assert isinstance(about, inspect.Metadata), f"{key} has no description"
    return about


def _rule(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.UnionType):
        return " or ".join(map(_rule, kind.types))
    if isinstance(kind, inspect.LiteralType):
        return "one of " + ", ".join(map(shown, kind.values))
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        bounds = {"above": kind.gt, "at least": kind.ge, "at most": kind.le}
        limits = [f"{words} {shown(bound)}" for words, bound in bounds.items() if bound is not None]
        number = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
        return f"{number} {' and '.join(limits)}".strip()
    return "true or false" if isinstance(kind, inspect.BoolType) else "text in double quotes"


def shown(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return json.dumps(value, ensure_ascii=False, default=str)
