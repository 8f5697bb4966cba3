"""Life histories with exact event times, drawn by inverting cumulative hazards.

It reads the same `System` as the solvers but shares none of their stepping, so each checks the
other. What depends only on time is tabulated once for each policy. What reads `duration` is
integrated along each stay.
"""
