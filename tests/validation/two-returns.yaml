name: A signature with two rates of return
states: [in]
term: 2
interest: 0
cashflows:
  outlay: {type: expense, state: in, amount: 15000, at: 0}
  income: {type: premium, state: in, amount: 31213, at: 1, timing: arrears}
  outgo: {state: in, amount: 16062.885, at: 2}
