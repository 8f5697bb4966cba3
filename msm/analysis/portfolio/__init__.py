"""Many policies at once: reading a book, sharing it out, and adding it up."""
