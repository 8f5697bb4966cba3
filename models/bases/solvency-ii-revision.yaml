# Commission Delegated Regulation (EU) 2015/35 (Solvency II), Article 141: annuity benefits rise by 3%.
# It is for annuities that could rise with the law or with health, so name those if there are others.
stress:
  revision: {cashflow: annuities, times: 103%}
