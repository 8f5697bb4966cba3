"""Solves a model whose formulas read totals, or several durations, by the method of lines.

Between moves, the totals and durations x of a life change at known speeds c. So Thiele's equation
in state i is the partial differential equation

    -dV_i/dt = c_i . grad V_i + b_i - delta_i V_i + sum over j of mu_ij (S_ij + V_j(x') - V_i)

where x' is x after the move. Each axis of x is cut at the values that formulas compare it with,
and in each cell V is a polynomial, held at Gauss nodes. Differences are taken towards the cell
that lives move into. That is the upwind discontinuous Galerkin method, and it leaves an ordinary
system of linear equations with one unknown to a node. Its transpose is the forward system. Both
are stepped by the classical Runge-Kutta method, on finer grids until two solutions agree.

`variables` finds the axes, and `process` what happens in each state. `axes` cuts them into cells,
`blocks` finds those that can be reached, `tracks` adds the lines that many lives share, and
`nodes` interpolates in them. `equations` assembles the system, and `stepping` solves it on the
times of `steps`. A life's present stay is one path, which `path` follows and `stay` values. Lives
who move on a date stay together, and `cohorts` follows them wherever `ties` finds that it matters.
`deposits` joins both to the grid. `solve` gives expected payments, and `value_function` policy
values, from the solutions of `backward`.

See Davis, Markov Models and Optimization, chapter 2, and Hesthaven and Warburton, Nodal
Discontinuous Galerkin Methods, chapters 2 to 4.
"""
