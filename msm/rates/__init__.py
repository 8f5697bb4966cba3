"""Laws of decrement, and interest."""
