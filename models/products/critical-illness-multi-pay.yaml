# Illustrative rates and terms. A life that has claimed is more likely to claim again.
# P is the premium for a year.
name: Multi-pay critical illness
description: A minor illness pays a share of the sum assured and a major one all of it, until the
  cover is used up. Premiums are waived for good once a whole sum has been claimed.
extends: [../graphs/illness-severity.yaml, ../bases/illustrative-severity.yaml]
policy: {entry_age: 40, sum_assured: 100000, cover: 3, minor_share: 25%}
accumulators:
  claimed:
    adds: [{transition: any -> minor, amount: minor_share}, {transition: any -> major, amount: 1}]
define:
  major_diagnosis: 0.002 * exp(0.08 * (age - 40)) * (1 + (claimed > 0))
  left: max(0, cover - claimed)
term: 70 - entry_age
cashflows:
  premium: {type: premium, state: [healthy, minor], per_year: P * (claimed < 1), every: month}
  minor: {transition: any -> minor, amount: "sum_assured * min(minor_share, left)"}
  major: {transition: any -> major, amount: "sum_assured * min(1, left)"}
solve: P
