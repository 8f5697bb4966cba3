# The rates of Sherris and Wei (2021), with illustrative terms and expenses.
name: Long-term care annuity with return of premium
extends: [long-term-care.yaml, ../riders/return-of-premium.yaml, ../riders/expenses.yaml]
