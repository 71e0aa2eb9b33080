"""Claim against evidence: confidence limits, verdicts, certificates and counterexamples."""
