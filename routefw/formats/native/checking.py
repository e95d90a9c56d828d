"""Holds a JSON or YAML tree to its schema, and says where and how it departs."""

from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from routefw.formats.native.schema import FORMAT, ScenarioEntry
from routefw.formats.text.document import Document
from routefw.formats.text.place import Keys
from routefw.model import InputError, unknown

T = TypeVar("T")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def scenario_schema() -> dict[str, Any]:
    """The JSON Schema of a scenario file, for editors and validators."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | _adapter(ScenarioEntry).json_schema() | {"title": "routefw scenario"}


def checked(kind: type[T], value: Any, document: Document, keys: Keys = ()) -> T:
    """``value``, found at ``keys``, with its units converted; or an error at its first fault."""
    try:
        entry: T = _adapter(kind).validator.validate_python(value)  # type: ignore[arg-type]
    except ValidationError as error:
        faults = error.errors(include_url=False)
        # A misspelt key also makes a required one go missing; the misspelling is the cause.
        fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
        place, cause = (*keys, *fault["loc"]), fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            cause = _unknown_key(kind, fault["loc"])
        elif fault["type"] == "missing":
            place, cause = place[:-1], f'"{place[-1]}" is missing'
        elif fault["type"] != "value_error":
            cause = f"{cause.replace('Input should be', 'expected')}, not {fault['input']!r:.40}"
        raise document.error(cause, place) from None
    return entry


def _unknown_key(kind: Any, keys: Keys) -> str:
    root = schema = _adapter(kind).json_schema()
    for key in keys[:-1]:
        schema = schema["items"] if isinstance(key, int) else schema["properties"][key]
        schema = schema.get("anyOf", [schema])[0]
        if "$ref" in schema:
            schema = root["$defs"][schema["$ref"].rpartition("/")[2]]
    if keys[-1] in schema["properties"]:
        return f'"{keys[-1]}" repeats the key without its unit; keep one'
    return unknown("key", str(keys[-1]), schema["properties"])


def require_format(tree: Any, what: str, newest: int = FORMAT) -> None:
    """Refuse a newer version first, before its new keys are taken for mistakes."""
    if not isinstance(tree, dict):
        raise InputError(f"expected {what}: a mapping of keys to values")
    version = tree.get("format", FORMAT)
    if version not in [form(known) for known in range(1, newest + 1) for form in (int, str)]:
        readable = f"formats 1 to {newest}" if newest > 1 else "format 1"
        raise InputError(
            f"this is {what} of format {version!s:.20}, and this routefw reads {readable}. "
            "If a newer version wrote it, upgrade routefw"
        )
