# The rates of Sherris and Wei (2021), with illustrative terms and expenses.
name: Long-term care annuity with return of premium
description: An income in disability, with cover for life and a return of premiums on early death.
extends: [long-term-care.yaml, ../riders/return-of-premium.yaml, ../riders/expenses.yaml]
