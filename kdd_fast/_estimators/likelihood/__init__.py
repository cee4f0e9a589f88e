"""Estimators that maximise the likelihood of the residues' counts."""
