"""Keeps an address meaning what it meant. A download may give a node id or an object number to another point."""

_MOST_REMEMBERED = 100_000


class PinnedAddresses:
    """The name that each address had when it was first seen."""

    def __init__(self) -> None:
        self._name_at: dict[str, str] = {}
        self._address_of: dict[str, str] = {}

    def of(self, names: dict[str, str]) -> dict[str, str | None]:
        """For names by their present addresses, the addresses by which the settings know them.

        None for a new name at an address that was another's.
        """
        found: dict[str, str | None] = {}
        for address, name in names.items():
            first = self._address_of.get(name)
            if self._name_at.get(address) == name:
                found[address] = address
            elif first is not None and names.get(first) != name:
                found[address] = first
            else:
                found[address] = None if address in self._name_at else address
        for address, name in names.items():
            if found[address] == address and len(self._name_at) < _MOST_REMEMBERED:
                self._name_at[address] = name
                self._address_of.setdefault(name, address)
        return found

    def has_changed(self, names: dict[str, str]) -> bool:
        return any(self._name_at.get(address, name) != name for address, name in names.items())
