# The rates of Dickson, Hardy and Waters, with illustrative terms and expenses.
name: Accelerated critical illness with expenses
extends: [critical-illness-accelerated.yaml, ../riders/expenses.yaml]
