"""The benchmarks' models as jact takes them. `jact_peer.run` runs one."""

from collections.abc import Callable

import numpy as np


def twenty_years(steps: int, age: np.ndarray) -> Callable:
    """The EPVs of `disability.continuous`. Nothing depends on duration, so its limits are 0."""
    import jact
    import jax.numpy as jnp
    from jact.cashflows import Raw, StateRate, TransitionLump

    def discounted(t, d, **_):
        return jnp.exp(-0.04 * t)

    deaths = ("healthy", "dead"), ("sick", "dead")
    moves = {
        ("healthy", "sick"): _onset,
        ("sick", "healthy"): lambda t, d, *, age: 0.1 * _onset(t, d, age=age),
        **dict.fromkeys(deaths, _death),
    }
    flows = {
        "premium": StateRate({"healthy": discounted}),
        "income": StateRate({"sick": discounted}),
        "death": TransitionLump(dict.fromkeys(deaths, discounted)),
    }
    space = jact.StateSpace(states=["healthy", "sick", "dead"], transitions=list(moves))
    model, cashflows, ages = space.build(transitions=moves), space.cashflows(flows), jnp.array(age)

    def solve() -> list:
        found = model.solve(
            initial="healthy",
            horizon=20,
            steps_per_unit=steps,
            record_every=20 * steps,
            probability=None,
            cashflows=cashflows,
            cashflow_views={"epv": Raw(terminal=True)},
            intensity_duration_limit=0,
            payment_duration_limit=0,
            probability_duration_limit=0,
            age=ages,
        )
        return [found.cashflows["epv"][name] for name in flows]

    return solve


def deferred_period(steps: int, age: np.ndarray) -> Callable:
    """A unit annuity after three months of sickness, with recovery that fades."""
    import jact
    import jax.numpy as jnp
    from jact.cashflows import Raw, StateRate

    moves = {
        ("healthy", "sick"): _onset,
        ("sick", "healthy"): lambda t, d, **_: 2 * jnp.exp(-1.5 * d) + 0.05,
        ("healthy", "dead"): _death,
        ("sick", "dead"): _death,
    }
    income = StateRate({"sick": lambda t, d, **_: jnp.exp(-0.04 * t) * (d > 0.25)})
    space = jact.StateSpace(states=["healthy", "sick", "dead"], transitions=list(moves))
    model, cashflows = space.build(transitions=moves), space.cashflows({"income": income})

    def solve() -> np.ndarray:
        found = model.solve(
            initial="healthy",
            horizon=20,
            steps_per_unit=steps,
            record_every=20 * steps,
            probability=None,
            cashflows=cashflows,
            cashflow_views={"epv": Raw(terminal=True)},
            age=jnp.array(age),
        )
        return found.cashflows["epv"]["income"]

    return solve


def _onset(t, d, *, age):
    import jax.numpy as jnp

    return 4e-4 + 3.4674e-6 * jnp.exp(0.138155 * (age[:, None] + t))


def _death(t, d, *, age):
    import jax.numpy as jnp

    return 5e-4 + 7.5858e-5 * jnp.exp(0.087498 * (age[:, None] + t))
