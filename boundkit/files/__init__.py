"""Users' files in: systems, checks, matrices and traces."""
