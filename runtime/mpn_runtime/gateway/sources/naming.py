"""What the settings of some sources say about the machines that they read."""

from collections.abc import Iterable

from mpn_runtime.gateway.settings.settings import keyed
from mpn_runtime.gateway.settings.source_settings import SourceSettings
from mpn_runtime.tags.machines import Naming
from mpn_runtime.text.machine_names import machine_name


def naming_of(sources: list[SourceSettings], tags: Iterable[str]) -> Naming:
    readers = [(each, machine_name(each.machine)) for each in sources if each.uses_broker]
    return Naming(
        tuple((topic, machine) for source, machine in readers for topic in source.topic or source.subscriptions),
        tuple((key, machine_name(source.machine)) for key, source in keyed(sources).items()),
        tuple(tags),
    )
