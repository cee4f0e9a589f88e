"""How far a result can be trusted: checks, intervals and bounds."""
