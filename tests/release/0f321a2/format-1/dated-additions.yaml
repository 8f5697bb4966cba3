# Illustrative rates. The release could only simulate these additions, so no cash flow reads them.
transitions:
  healthy -> sick: 0.1
  sick -> healthy: 0.5
  healthy, sick -> dead: 0.02
accumulators:
  drawn:
    adds:
      - {state: sick, amount: 1, every: month, timing: arrears, counted_from: entry}
      - {state: [healthy, sick], amount: 1, at: [1, 2]}
      - {state: sick, per_year: 1, first: true, entered_by: 3}
      - {state: healthy, per_year: 1, after: sick -> healthy}
  visits: {state: sick, amount: 1, every: quarter, timing: advance, counted_from: entry, start: 1, end: 4}
  late: {state: sick, amount: 1, at: 2, first: true, entered_by: 1, after: healthy -> sick}
term: 5
interest: 3%
cashflows:
  income: {state: sick, per_year: 1000}
