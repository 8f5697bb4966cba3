# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 140: expenses rise by 10%, and their
# inflation by one point. Here that point compounds on top of any inflation that they have.
policy: {stress_time: 0}
stress:
  expenses: {cashflow: expenses, times: 110% * 1.01 ^ (t - stress_time)}
