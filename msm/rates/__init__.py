"""Laws of decrement, tables of rates, multiple decrements, interest and funds."""
