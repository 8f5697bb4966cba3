# The Danish G82 rates, with illustrative terms and expenses. The refund also ends at 65.
name: Disability pension with return of premium
extends: [disability-pension.yaml, ../riders/return-of-premium.yaml, ../riders/expenses.yaml]
policy: {refund_years: 65 - entry_age}
