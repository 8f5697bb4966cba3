# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 140: expenses rise by 10%, and their
# inflation by one point. So an inflation of 2% becomes 3%.
policy: {stress_time: 0}
stress:
  expenses: {cashflow: expenses, times: 110%, inflation: 1%}
