"""AdamW through PyTorch's own function. Its class imports the compiler, which takes two seconds and 100 MB."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.optim.adamw import adamw


class AdamW:
    """The AdamW optimizer. Without weight decay, it is Adam."""

    def __init__(self, parameters: Iterable[Tensor], rate: float, weight_decay: float = 0.0) -> None:
        self._rate, self._weight_decay = rate, weight_decay
        self._states = [(each, torch.zeros_like(each), torch.zeros_like(each), torch.zeros(())) for each in parameters]

    @torch.no_grad()
    def step(self, share_of_rate: float) -> None:
        """Uses up the gradients."""
        if not (states := [state for state in self._states if state[0].grad is not None]):
            return
        parameters, means, squares, steps = map(list, zip(*states, strict=True))
        adamw(
            parameters,
            [each.grad for each in parameters],
            means,
            squares,
            [],
            steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self._rate * share_of_rate,
            weight_decay=self._weight_decay,
            eps=1e-8,
            maximize=False,
        )
        for each in parameters:
            each.grad = None
