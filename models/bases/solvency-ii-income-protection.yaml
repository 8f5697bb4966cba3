# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 156: as Article 139, but where half
# or more recover, it is the rate of staying sick that rises by 20%. Each rate is
# taken in its own period, at all durations (EIOPA's Q&A 2174).
extends: solvency-ii-disability.yaml
stress:
  recovery:
    transition: sick -> healthy
    rate: 80% * rate if rate < 50% else 1 - 120% * (1 - rate)
