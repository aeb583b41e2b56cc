"""Regression on an instrument in PyTorch, with the usual plug-in loss and with `mcco.loss`.

A hidden cause moves both a treatment and its outcome, so plain regression misleads. An instrument
moves only the treatment, so the true effect g minimises

    E (outcome − E[g(treatment) | instrument])².

Here g has the slope 2. One inner sample adds its own variance to the loss, which halves the slope.
"""

import torch

import mcco


def observe(parents, rng):
    instrument, hidden = rng.standard_normal((2, len(parents)))
    parents[:, 0], parents[:, 1] = instrument, 2 * (instrument + hidden) - 3 * hidden
    return parents


STAGES = [
    mcco.Stage(observe, lambda seen, mean, g: (seen[:, 1] - mean) ** 2, state_dim=2),
    mcco.Stage(
        lambda seen, rng: rng.normal(seen[:, 0]),
        lambda treatment, _, g: g(treatment[:, None])[:, 0],
    ),
]


def fitted_slope(loss):
    torch.manual_seed(0)
    effect = torch.nn.Linear(1, 1)
    optimizer = torch.optim.SGD(effect.parameters(), lr=0.02)
    for step in range(500):
        optimizer.zero_grad()
        loss(effect, seed=step).backward()
        optimizer.step()
    return effect.weight.item()


if __name__ == "__main__":
    print(f"plug-in     {fitted_slope(mcco.loss(STAGES, trees=256, max_level=0)):.2f}")
    print(f"multilevel  {fitted_slope(mcco.loss(STAGES, trees=256)):.2f}")
