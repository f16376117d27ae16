import pytest
import torch

from mpn_edge.model.networks.optimizer import AdamW


@pytest.mark.parametrize(("kind", "decay"), [(torch.optim.AdamW, 0.2), (torch.optim.Adam, 0.0)])
def test_it_takes_the_steps_of_pytorchs_class(kind, decay):
    start = torch.randn(5, 3, generator=torch.Generator().manual_seed(0))
    ours, theirs, unused = (start.clone().requires_grad_() for _ in range(3))
    own, other = AdamW([ours, unused], 0.1, decay), kind([theirs], 0.05, weight_decay=decay, fused=True)
    for _ in range(20):
        other.zero_grad()
        for each in (ours, theirs):
            each.sin().sum().backward()
        own.step(share_of_rate=0.5)
        other.step()
    assert torch.equal(ours, theirs)
    assert not torch.equal(ours, start)
    assert torch.equal(unused, start)
