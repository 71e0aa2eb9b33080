"""What is claimed: each result as a record of sympy expressions and hypotheses."""
