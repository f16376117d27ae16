"""Gives a new gateway its plant's past, so that it predicts from the first record."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.mqtt.identity import stored_seed
from mpn_runtime.gateway.state.store import CorruptStoreError, Store, StoreFailure
from mpn_runtime.monitor import Monitor


def prime(monitor: Monitor, records: Iterable[Mapping[str, Any] | bytes], folder: Path) -> Path:
    """Add the records to the state in `folder`. They raise no alarms: those times are past."""
    store = Store(folder, monitor.name)
    try:
        if saved := store.load()[0]:
            monitor.restore(saved)
        monitor.priming = True
        problems = [event for record in records for event in monitor.push(record)] + monitor.flush()
        if monitor.forecaster.window.is_stale:
            why = f" ({problems[0]})" if problems else ""
            raise MpnError(f"the history ends with nothing that the model reads{why}. Is it this model's plant?")
        store.save(monitor.saved() | {"client_seed": stored_seed(saved)}, {})
    except CorruptStoreError:
        raise MpnError(f"{store.path} is corrupt. Delete it and prime again") from None
    except StoreFailure as error:
        raise MpnError(f"cannot use {store.path}: {error}. Nothing was changed") from error
    finally:
        store.close()
    return store.path
