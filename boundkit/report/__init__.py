"""Results out: terminal, JSON, CSV, LaTeX, plots and HTML."""
