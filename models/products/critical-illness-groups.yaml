# Illustrative rates and terms, on top of the SOA's Standard Ultimate Life Table.
name: Critical illness by groups
description: The sum is paid once for each group of conditions. A claim ends the premiums.
extends: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
transitions: {alive -> dead: mortality + 0.02 * claims}
policy: {entry_age: 40, sum_assured: 100000}
define: {claims: cancers + hearts + strokes, onset: exp(0.07 * (age - 40)) * (1 + (claims > 0) / 2)}
events:
  cancer: {state: alive, intensity: 0.002 * onset * (cancers == 0)}
  heart: {state: alive, intensity: 0.001 * onset * (hearts == 0)}
  stroke: {state: alive, intensity: 0.0005 * onset * (strokes == 0)}
accumulators:
  cancers: {event: cancer, amount: 1}
  hearts: {event: heart, amount: 1}
  strokes: {event: stroke, amount: 1}
term: 70 - entry_age
cashflows:
  premium: {type: premium, state: alive, per_year: P * (claims == 0), every: month}
  lump_sum: {event: [cancer, heart, stroke], amount: sum_assured}
solve: P
