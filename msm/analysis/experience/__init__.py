"""A priced contract that lives through its experience: profit, strain and surplus."""
