"""Solves Thiele's equation for a semi-Markov model, at every time and duration.

The unknown is the entry value W_i(s), the value to a life that enters state i at time s. With S for
the discounted probability of staying, and w for the expected rate of payment, it solves the
Volterra equation

    W_i(s) = integral from s of S_i(s, t) (w_i(t, t - s) + sum over j of mu_ij(t, t - s) W_j(t)) dt

with a further term for each date. `entry_values` solves it backward from the end of the term, by
piecewise polynomial collocation. `sojourns` computes the integral along one stay in a state, which
also gives the value at any time and duration once W is known. `surface` reads it at very many.

See Brunner, Collocation Methods for Volterra Integral and Related Functional Differential
Equations, chapter 2.
"""
