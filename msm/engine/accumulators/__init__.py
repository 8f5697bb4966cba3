"""Solves models with accumulators, as semi-Markov models on copies of their states.

A count takes discrete values, so each value that can be reached gets a copy of each state. A total
that grows with time is a further clock u. Within one stay it is a known function of the duration
and of its value on entry, so that part is exact. Between stays, the value of entering a state is
interpolated in u at Gauss nodes, piecewise between the thresholds that formulas compare it with.
Each node is a copy of the state, and a move is shared among those by the Lagrange polynomials.
This is Nystrom's method: see Atkinson, The Numerical Solution of Integral Equations of the Second
Kind, chapter 4.

`usage` and `readings` find how formulas depend on the accumulators, `clock` and `nodes` lay out u,
`copies` builds the larger system, and `solve` adds nodes until the solutions agree.
"""
