"""Decides when a plant's state is written, and keeps the plant running when its store fails."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpn_runtime.clock import Clock
from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.gateway.state.outbox import Outbox, OutboxMessage

if TYPE_CHECKING:
    from mpn_runtime.gateway.state.machine_logs import MachineLogs
    from mpn_runtime.gateway.state.store import Store

# Routine writes are rationed to spare SD cards: a few in a row, then one in this many seconds.
SAVE_INTERVAL = 30.0
_BURST = 5.0


class StateUnavailableError(MpnError):
    """A saved state that cannot be read just now. To start without it would be to write over it."""


class StateManager:
    """Loads and saves one state. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None, plant: str, clock: Clock, is_of_a_plant: bool = True) -> None:
        self._clock = clock
        self._store: Store | None = None
        if folder:
            from mpn_runtime.gateway.state import store

            self._store = store.Store(folder, plant) if is_of_a_plant else store.Store(folder, plant, upgrade=dict)
        self._allowance = _BURST
        self._counted_at = self._saved_at = self._clock.monotonic()
        self._failure = ""
        self._was_set_aside = False
        self.notices: list[Notice] = []
        self.machines: MachineLogs | None = None

    @property
    def is_keeping(self) -> bool:
        return self._store is not None

    @property
    def is_failing(self) -> bool:
        return bool(self._failure)

    def load(self) -> tuple[dict[str, Any] | None, dict[str, list[OutboxMessage]]]:
        loaded = self._guarded(lambda store: store.load())
        if self._store and self._failure and not self._store.is_blank:
            raise StateUnavailableError(
                f"cannot read {self._store.path} ({self._failure}). If another program has it open, close that"
            )
        return loaded or (None, {})

    def machine_states(self) -> Iterable[tuple[str, dict[str, Any] | None]]:
        return self._store.machine_states() if self._store and not self.is_failing else ()

    def is_due(self, source_is_quiet: bool) -> bool:
        """A pause in the input is the best moment to write, since nothing is lost until the next record."""
        now = self._clock.monotonic()
        self._allowance = min(_BURST, self._allowance + (now - self._counted_at) / SAVE_INTERVAL)
        self._counted_at = now
        if self._allowance < 1 or not (source_is_quiet or now - self._saved_at >= SAVE_INTERVAL):
            return False
        self._allowance -= 1
        return True

    def save(self, snapshot: Callable[[], dict[str, Any]], outboxes: dict[str, Outbox], only_outboxes: bool) -> bool:
        def write(store: "Store") -> bool:
            if self._was_set_aside:
                for outbox in outboxes.values():
                    outbox.mark_unstored()
            # After a failure, the stored snapshot is too old to go with these messages.
            is_whole = not only_outboxes or self._was_set_aside or self.is_failing
            if self.machines and self._was_set_aside:
                self.machines.need_whole()
            store.save(snapshot() if is_whole else None, outboxes, self.machines if is_whole else None)
            self._was_set_aside = False
            return True

        if self._store is None:
            for outbox in outboxes.values():
                outbox.mark_stored()
            return True
        if not only_outboxes:
            self._saved_at = self._clock.monotonic()
        if not (self._guarded(write) or (self._was_set_aside and self._guarded(write))):
            return False
        if self.is_failing:
            self._failure = ""
            self.notices.append(Notice("store_recovered", "the state is being saved again"))
        return True

    def discard(self) -> None:
        """For content that SQLite reads well, but that makes no sense."""
        self._guarded(self._set_aside)

    def close(self) -> None:
        if self._store:
            self._store.close()

    def _set_aside(self, store: "Store") -> None:
        aside = store.set_aside()
        self._was_set_aside = True
        self.notices.append(Notice("store_corrupt", f"the saved state was corrupt; it was set aside as {aside}"))

    def _guarded(self, action: Callable[["Store"], Any]) -> Any:
        if self._store is None:
            return None
        from mpn_runtime.gateway.state.store import CorruptStoreError, StoreFailure

        try:
            try:
                return action(self._store)
            except CorruptStoreError:
                self._set_aside(self._store)
        except StoreFailure as error:
            if not self.is_failing:
                self._failure = str(error)
                message = (
                    f"cannot save {self._store.path} ({error}). Predictions go on, but a restart would lose history"
                )
                self.notices.append(Notice("store_failing", message))
        return None
