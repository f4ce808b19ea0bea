"""The analysis options, which are the fields of `Settings`, and the config file that can supply any option."""

import functools
import inspect
import tomllib
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import msgspec
import typer

from streamconn.settings import Settings, field_hints
from streamconn.support import InputError

Threads = Annotated[int | None, typer.Option(min=1, help="Most computing threads; by default one for each core.")]


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `settings` parameter by `--config` and a flag for each field of `Settings`."""

    @functools.wraps(command)
    def wrapper(config: Path | None, **options: Any) -> None:
        given = {name: options.pop(name) for name in Settings.__struct_fields__}
        # A list may be given with commas, by repeating its flag, or both.
        values: Any = {k: ",".join(v) if isinstance(v, list) else v for k, v in given.items() if v not in (None, [])}
        command(settings=Settings(**values), **options)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]
    config = typer.Option(
        is_eager=True, callback=_load_config, metavar="FILE.toml", help="Options from a file; flags win."
    )
    added = [_parameter("config", Path, config), *map(_flag, msgspec.structs.fields(Settings))]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own] + added
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _parameter(name: str, kind: Any, option: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _flag(field: msgspec.structs.FieldInfo) -> inspect.Parameter:
    kind, meta = get_args(field_hints()[field.name])
    choices = "|".join(choice for choice in get_args(kind) if isinstance(choice, str))
    is_list = get_origin(kind) is tuple
    default = ",".join(map(str, field.default)) if is_list else field.default
    option = typer.Option(
        help=meta.description + ("" if default in ("", None) else f"  [default: {default}]"),
        metavar=choices or ("LIST" if is_list else None if kind is bool else "NUMBER"),
    )
    return _parameter(field.name, bool if kind is bool else list[str] if is_list else str, option)


def _load_config(context: typer.Context, path: Path | None) -> None:
    """Make the file's values the command's defaults."""
    if path is None:
        return
    from streamconn.support import read_text

    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines like min_z = 4.5 or threshold = "ddt"'
        ) from None
    own = _option_names(context.command)
    anywhere = set(own)
    for command in getattr(context.find_root().command, "commands", {}).values():
        anywhere |= _option_names(command).keys()
    defaults: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in anywhere or isinstance(value, dict):
            close = get_close_matches(name, own, n=1) if not isinstance(value, dict) else []
            remedy = f"did you mean {close[0]}?" if close else "keys are the flags' names, outside any [section]"
            raise InputError(f"{path} has an unknown key {key!r}: {remedy}")
        if name in own:  # One file can serve `serve` and `analyze`.
            parameter, values = own[name], value if isinstance(value, list) else [value]
            if parameter.name in defaults:
                raise InputError(f"{path} sets {name} twice: keep one")
            defaults[parameter.name] = [*map(str, values)] if parameter.multiple else ",".join(map(str, values))
    context.default_map = defaults


def _option_names(command: Any) -> dict[str, Any]:
    flags = ((flag, parameter) for parameter in command.params for flag in parameter.opts)
    return {flag[2:].replace("-", "_"): parameter for flag, parameter in flags if flag.startswith("--")}
