"""Gives a new gateway its plant's past, so that it predicts from the first record."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mpn_runtime.errors import MpnError
from mpn_runtime.events import Status
from mpn_runtime.gateway.state.handover import for_a_model
from mpn_runtime.gateway.state.machine_logs import MachineLog, MachineLogs
from mpn_runtime.gateway.state.store import CorruptStoreError, Store, StoreFailure
from mpn_runtime.machines.machine import MachineMonitor
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.machines.router import Router
from mpn_runtime.model.model_file import read_model
from mpn_runtime.monitor import router_for
from mpn_runtime.tags.envelope import Envelope


def router_to_prime(path: Path, name: str | None) -> Router[MachineMonitor]:
    model = read_model(path)
    return router_for(model, MonitorOptions(name or model.card.name, is_priming=True), MachineMonitor)


def prime(router: Router[MachineMonitor], records: Iterable[Mapping[str, Any] | bytes], folder: Path) -> Path:
    """Add the records to the state in `folder`. They raise no alarms: those times are past."""
    store = Store(folder, router.options.name)
    try:
        if saved := store.load()[0]:
            _restore(router, saved, store)
        problems = [event for record in records for event in router.take(Envelope(record, age="past"))]
        problems += router.finish(input_ended=True)
        if all(machine.forecaster.window.is_stale for machine in router.machines.values()):
            why = f" ({problems[0]})" if problems else ""
            raise MpnError(f"the history ends with nothing that the model reads{why}. Is it this model's plant?")
        logs = MachineLogs()
        logs.by_key = {key: MachineLog(key, machine.saved) for key, machine in router.machines.items() if machine.name}
        logs.need_whole()
        store.save(router.saved() | {"client_seed": saved and saved["client_seed"]}, {}, logs)
    except CorruptStoreError:
        raise MpnError(f"{store.path} is corrupt. Delete it and prime again") from None
    except StoreFailure as error:
        raise MpnError(f"cannot use {store.path}: {error}. Nothing was changed") from error
    finally:
        store.close()
    return store.path


def _restore(router: Router[MachineMonitor], saved: dict[str, Any], store: Store) -> None:
    states = ((key, state and for_a_model(state)) for key, state in store.machine_states())
    try:
        events = router.restore(for_a_model(saved), states)
    except (LookupError, TypeError, ValueError):
        raise CorruptStoreError from None
    if any(isinstance(event, Status) and event.code == "store_corrupt" for event in events):
        raise CorruptStoreError
