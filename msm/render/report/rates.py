"""The part of a report that gives the values of the transitions' rates."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil

import numpy as np

from msm.analysis.questions import time_held
from msm.numerics.step_control import ASIDE
from msm.render.report.parts import Block
from msm.render.report.work import Unfinished, Work
from msm.results.sheet import Sheet, Spelt
from msm.schema.arrows import arrow
from msm.schema.values import PERIODS

_MOST_STEPS = 6
_STEPS = (1, 2, 5, 10, 20, 50, 100, 200)


def rates(work: Work) -> Iterator[Block]:
    followed = work.solved("probabilities")
    batch, system = followed._batch, followed._system
    years = max(int(followed._sheets()[0].columns[0][-1]), 1)
    step = next(step for step in _STEPS if ceil(years / step) <= _MOST_STEPS)
    times = np.unique([*range(0, years, step), years - 1]).astype(float)
    periods = {frequency: name for name, frequency in PERIODS.items()}
    rows: list[tuple[str, list[float]]] = []
    for edge in system.edges:
        name = arrow(system.states[edge.source], system.states[edge.target])
        terms = [(name, edge.rate)] * bool(edge.intensities) + [
            (
                f"{name}, probability each {periods[chance.schedule.frequency]}",
                chance.probability.expr,
            )
            for chance in edge.exact_moves
            if chance.schedule.frequency
        ]
        held = time_held(system, edge.source, times[:, None], 0)
        for label, term in terms:
            found = batch.program([term])(t=times[:, None] + ASIDE, duration=held + ASIDE)[0]
            rows.append((label, np.broadcast_to(found, (len(times), 1))[:, 0].tolist()))
    if not rows:
        raise Unfinished("no move has an intensity or a probability for each period")
    yield (
        "For the policy valued, just after each time. Each is an intensity per year unless it says "
        "otherwise. Moves on listed dates are under Assumptions."
        + " One that depends on duration is as on entry to its state."
        * system.reads_duration
    )
    columns = {
        f"t = {time:g}": [Spelt(found[k], f"{found[k]:.4g}") for _, found in rows]
        for k, time in enumerate(times)
    }
    labels = {"transition": [label for label, _ in rows]}
    yield Sheet.of("rates", "Rates over the term", labels, columns)
