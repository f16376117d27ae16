"""Tells the native forms, which the parser reads whole, from messages that only look like them."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from mpn_runtime.stream.parser import ENVELOPE, RecordParser
from mpn_runtime.text.spellings import name_key

if TYPE_CHECKING:
    from mpn_runtime.tags.resolver import ModelResolver

_RATING_KEYS = frozenset({"quality", "status", "statuscode", "errors"})


class NativeForms:
    """Tells whether a message is a native record."""

    def __init__(self, parser: RecordParser, resolver: Callable[[], "ModelResolver"], has_map: bool) -> None:
        self._parser, self._resolver, self._has_map = parser, resolver, has_map

    def holds(self, content: Any, expects_tags: bool) -> bool:
        if isinstance(content, str):
            return self._is_row(content, expects_tags)
        return (type(content) is dict or isinstance(content, Mapping)) and self._is_record(content, expects_tags)

    def has_only_flags(self, content: Any) -> bool:
        if isinstance(content, str) or not content.keys().isdisjoint(("values", "faults", "plan")):
            return False
        has_channel = any(self._parser.fields.channel_of(str(name)) is not None for name in content)
        return bool(self._parser.card.channels) and not has_channel and self._has_input(content)

    def _is_row(self, text: str, expects_tags: bool) -> bool:
        """Whether it has the width of a header whose rows it may be. Other rows are tried as tags first."""
        form = self._parser.rows.forms[0]
        if form.names is None or text.count(form.delimiter) + 1 != len(form.names):
            return False
        return "=" not in text and (len(form.names) > 1 or not expects_tags)

    def _is_record(self, fields: Mapping[str, Any], expects_tags: bool) -> bool:
        """Whether it names a channel or fault by the model's own name, with a plain value."""
        values = fields.get("values")
        if "plan" in fields:
            return True
        if self._is_rated(fields):
            return False
        if values and (type(values) is dict or isinstance(values, Mapping)):
            is_mapped = self._has_map and any(self._resolver().matcher.is_mapped(str(name)) for name in values)
            return not is_mapped and self._has_input(values)
        if expects_tags or isinstance(values, list):
            return False
        if ENVELOPE.issuperset(fields):
            return True
        return self._has_input(fields) and not (self._is_event(fields) or self._has_nested_input(fields))

    def _is_rated(self, fields: Mapping[str, Any]) -> bool:
        """A native record would pass over a quality or a list of errors."""
        if ENVELOPE.issuperset(fields) or _RATING_KEYS.isdisjoint(map(name_key, map(str, fields))):
            return False
        from mpn_runtime.tags.json_forms import rates_its_values

        return rates_its_values(fields, self._resolver().words)

    def _has_input(self, fields: Mapping[str, Any]) -> bool:
        is_input = self._parser.fields.is_input
        return any(is_input(str(name)) and not isinstance(value, dict) for name, value in fields.items())

    def _has_nested_input(self, fields: Mapping[str, Any]) -> bool:
        """A native record would pass over it."""
        nested = {name: value for name, value in fields.items() if type(value) is dict and name not in ENVELOPE}
        if not nested:
            return False
        from mpn_runtime.tags.json_forms import readings_of_json

        resolver = self._resolver()
        return any(map(resolver.is_of_use, readings_of_json(nested, "", resolver.words)))

    def _is_event(self, fields: Mapping[str, Any]) -> bool:
        """A column of fault codes in the history may have the name of an event's field."""
        if not self._parser.card.code_columns:
            return False
        from mpn_runtime.tags.events import event_in_object

        return event_in_object(fields, "", None, self._resolver().words) is not None
