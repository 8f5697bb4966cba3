"""Monte Carlo simulation of life histories, with exact event times.

Times are drawn by inverting cumulative hazards. The simulator reads the same `System` as the
solvers but shares none of their stepping, so each checks the other. A formula that depends only
on time is tabulated once for each policy; one that reads `duration` is integrated along each stay.
"""
