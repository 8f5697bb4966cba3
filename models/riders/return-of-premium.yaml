# On death within refund_years, the premiums to date are returned without interest, whether they
# were paid or waived. For a product with a state `dead` and a level premium of P a year that is
# paid continuously for at least that long. Ten years is illustrative.
policy: {refund_years: 10}
cashflows:
  refund: {transition: any -> dead, amount: P * t, end: refund_years}
