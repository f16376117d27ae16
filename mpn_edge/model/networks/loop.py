"""The training loop: seeded, with a progress bar, keeping the best checkpoint on validation data."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from mpn_edge.display.progress import bar
from mpn_edge.model.networks.optimizer import AdamW

_CHECKS, _LEAST_BETWEEN_CHECKS = 15, 25
_PATIENCE = 8


def seed_torch(seed: int) -> None:
    torch.manual_seed(seed)
    # More threads do not help a network this small, and would make results depend on the machine.
    torch.set_num_threads(1)


@contextmanager
def own_torch_state() -> Iterator[None]:
    """One thread inside, and afterwards the thread count and random state of the program that called."""
    threads = torch.get_num_threads()
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(threads)


def run_training(
    module: nn.Module,
    optimizers: Sequence[AdamW],
    batches: int,
    batch_loss: Callable[[], Tensor],
    validation_loss: Callable[[], float] | None,
    label: str,
    anneal: bool = False,
) -> None:
    """Without `validation_loss`, the last state is kept."""
    module.zero_grad()
    best, best_state, since_best = math.inf, copy.deepcopy(module.state_dict()), 0
    with bar(range(1, batches + 1), label, unit=" batches") as progress:
        for number in progress:
            torch.autograd.backward(batch_loss())
            done = number / batches
            for optimizer in optimizers:
                optimizer.step(min(10 * done, (1 + math.cos(math.pi * done)) / 2 + 0.01) if anneal else 1)
            if validation_loss is None or (
                number % max(_LEAST_BETWEEN_CHECKS, batches // _CHECKS) and number != batches
            ):
                continue
            with torch.no_grad():
                loss = validation_loss()
            since_best += 1
            if loss < best:
                best, best_state, since_best = loss, copy.deepcopy(module.state_dict()), 0
                progress.set_postfix_str(f"validation loss {loss:.4f}", refresh=False)
            if since_best >= _PATIENCE:
                break
    if validation_loss:
        module.load_state_dict(best_state)
