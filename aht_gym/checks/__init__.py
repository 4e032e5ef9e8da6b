"""What is refused? The error for bad input, shared checks, and limits of size."""
