# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 158: health annuities rise by 4%,
# both those in payment and those of future claims (EIOPA's Q&A 1901).
stress:
  revision: {cashflow: annuities, times: 104%}
