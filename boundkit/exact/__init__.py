"""What happens exactly: Spitzer sums, rational replay, dynamic programming, ball arithmetic."""
