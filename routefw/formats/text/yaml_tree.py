"""YAML to plain values. Every scalar stays text, so a node named ``NO`` or ``1`` keeps its name."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from routefw.formats.text.place import MAX_DEPTH, Keys, Unreadable
from routefw.model import InputError

MAX_ALIASED_VALUES = 1_000_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}


def parse_yaml(text: str) -> Any:
    builder = _Builder(text)
    try:
        return builder.build()
    except InputError as error:
        raise Unreadable(str(error), builder.line) from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        cause = " ".join(filter(None, (error.problem, error.context)))
        raise Unreadable(f"not valid YAML: {cause}", line) from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise Unreadable(f"not valid YAML: {error.reason}", line) from None


def find_line(text: str, keys: Keys) -> int | None:
    builder = _Builder(text, wanted=keys)
    builder.build()
    return builder.line_of_wanted


class _Builder:
    """Builds the tree from the parser's events, so that no tag is ever acted on."""

    def __init__(self, text: str, wanted: Keys = ()) -> None:
        self._wanted = wanted
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliased = 0
        self.line: int | None = None
        self.line_of_wanted: int | None = None

    def build(self) -> Any:
        nodes = (event for event in self._events if isinstance(event, yaml.NodeEvent))
        trees = [tree for event in nodes if (tree := self._value(event, ())) is not None]
        if len(trees) != 1:
            raise InputError(f"expected one YAML document, not {len(trees)}")
        return trees[0]

    def _value(self, event: Any, keys: Keys) -> Any:
        self.line = line = event.start_mark.line + 1
        if self._wanted and keys == self._wanted[: len(keys)]:
            self.line_of_wanted = line
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor))
        if event.tag not in _PLAIN_TAGS:
            raise InputError(f'the YAML tag "{event.tag:.60}" is not allowed')
        if len(keys) > MAX_DEPTH:
            raise InputError(f"the file is nested over the limit of {MAX_DEPTH} levels")
        before, value = self._values, None
        self._values += 1
        if isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*keys, n)) for n, item in enumerate(self._members())]
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(keys)
        elif event.style or event.value not in ("", "~", "null"):
            value = event.value
            self._values += len(value) // 100  # Long text weighs as much as many values.
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, keys: Keys) -> Any:
        mapping: dict[str, Any] = {}
        for event in self._members():
            key = self._value(event, (*keys, ""))
            if not isinstance(key, str):
                raise InputError("a key must be plain text")
            if key in mapping:
                raise InputError(f'the key "{key}" is given twice')
            mapping[key] = self._value(next(self._events), (*keys, key))
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError('"<<" takes a mapping, or a list of them')
            mapping = defaults | mapping
        return mapping

    def _alias(self, anchor: str) -> Any:
        if anchor not in self._anchors:
            raise InputError(f'the alias "*{anchor}" refers to nothing complete before it')
        value, size = self._anchors[anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise InputError(f"aliases expand to over the limit of {MAX_ALIASED_VALUES:,} values")
        return value


class _Record(dict[str, Any]):
    """A mapping that is written on one line."""


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def represent_record(self, record: _Record) -> Any:
        return self.represent_mapping("tag:yaml.org,2002:map", record, flow_style=True)


_Dumper.add_representer(_Record, _Dumper.represent_record)


def dump_yaml(tree: Mapping[str, Any]) -> bytes:
    """YAML with one record a line. Takes what ``json.loads`` gives."""
    text: str = yaml.dump(
        _with_records(tree), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10_000
    )
    return text.encode()


def _with_records(value: Any) -> Any:
    if isinstance(value, list):
        return [_Record(item) if isinstance(item, dict) else item for item in value]
    if isinstance(value, dict):
        return {key: _with_records(member) for key, member in value.items()}
    return value
