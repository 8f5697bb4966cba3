"""Solves a semi-Markov model forward, for the rate of entry into each state.

With e_i(s) for the rate of entry into state i at time s, and P_i(s, t) for the discounted
probability of staying there until t, the entries solve the renewal equation

    e_j(t) = sum over i of the integral to t of e_i(s) P_i(s, t) mu_ij(t, t - s) ds

and the lives in state i at time t have the density e_i(s) P_i(s, t) over their times of entry.
Neither depends on what is paid, so the mesh knows only the jumps of the rates. A payment is then a
sum or an integral over that density.

`sojourns` tabulates P, `entries` solves for e on the panels of `mesh`, `payments` turns each cash
flow into integrals for `quadrature`, and `solve` runs them all. They share the regions of `lexis`.

See Brunner, Collocation Methods for Volterra Integral and Related Functional Differential
Equations, chapter 2.
"""
