"""The semi-Markov equations, for models with the second clock `duration`.

The unknown is W_i(s), the value to a life that enters state i at time s. With S for the discounted
chance of staying, and w for the expected rate of payment, it solves the Volterra equation

    W_i(s) = integral from s of S_i(s, t) (w_i(t, t - s) + sum over j of mu_ij(t, t - s) W_j(t)) dt

with a term more for each date. `entries` marches it back from the term. `stays` does the integral
along one stay, which also gives the value at any time and duration once W is known.
"""
