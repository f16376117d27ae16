"""Gives a new gateway its plant's past, so that it predicts from the first record."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mpn_runtime.errors import MpnError
from mpn_runtime.family import Family
from mpn_runtime.forecast.snapshot import columns_of
from mpn_runtime.gateway.state.handover import for_a_model
from mpn_runtime.gateway.state.machine_logs import MachineLog, MachineLogs
from mpn_runtime.gateway.state.store import CorruptStoreError, Store, StoreFailure
from mpn_runtime.monitor import Monitor


def prime(monitor: Monitor, records: Iterable[Mapping[str, Any] | bytes], folder: Path) -> Path:
    """Add the records to the state in `folder`. They raise no alarms: those times are past."""
    store = Store(folder, monitor.name)
    try:
        monitor.priming = True
        if saved := store.load()[0]:
            monitor.restore(for_a_model(saved))
        if monitor.family and saved:
            _restore_machines(monitor, monitor.family, store, saved["columns"])
        problems = [event for record in records for event in monitor.push(record)] + monitor.flush()
        members: dict[str, Monitor] = monitor.family.members if monitor.family else {}
        if all(each.forecaster.window.is_stale for each in members.values() or [monitor]):
            why = f" ({problems[0]})" if problems else ""
            raise MpnError(f"the history ends with nothing that the model reads{why}. Is it this model's plant?")
        logs = MachineLogs()
        logs.by_key = {key: MachineLog(key, member.saved) for key, member in members.items()}
        logs.need_whole()
        own = {"client_seed": saved and saved["client_seed"], "columns": columns_of(monitor.card) if members else None}
        store.save(monitor.saved() | own, {}, logs)
    except CorruptStoreError:
        raise MpnError(f"{store.path} is corrupt. Delete it and prime again") from None
    except StoreFailure as error:
        raise MpnError(f"cannot use {store.path}: {error}. Nothing was changed") from error
    finally:
        store.close()
    return store.path


def _restore_machines(lead: Monitor, family: Family[Monitor], store: Store, columns: Any) -> None:
    for key, state in store.machine_states():
        if state is None:
            raise CorruptStoreError
        state["forecaster"]["columns"] = columns
        family.admit(key, member := lead.for_machine(state["machine"]))
        member.restore(for_a_model(state))
