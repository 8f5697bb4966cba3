"""Projects a priced contract on an experience basis: profit tests and surplus."""
