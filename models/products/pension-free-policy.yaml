# The Danish G82 rates, with illustrative terms. `market` values the option. P is a year's premium.
name: Pension with a free-policy option
description: A life may stop paying. The pension is then scaled to keep the technical reserve.
extends: [../graphs/alive-dead.yaml, ../bases/g82-mortality.yaml]
states: [free]
transitions: {alive -> free: free_rate * (age < pension_age), free -> dead: mortality}
policy: {entry_age: 40, pension_age: 65, pension: 30000}
define: {free_rate: 0, deferral: pension_age - entry_age}
values:
  reserve: {basis: own}
  pension_value: {basis: own, cashflows: [full]}
accumulators: {scale: {transition: alive -> free, amount: reserve / pension_value}}
term: 110 - entry_age
cashflows:
  premium: {type: premium, state: alive, per_year: P, end: deferral}
  full: {state: alive, per_year: pension, start: deferral}
  reduced: {state: free, per_year: pension * scale, start: deferral}
solve: P
bases: {market: {interest: 3%, define: {free_rate: 5%}}}
