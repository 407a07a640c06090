"""gmcg as a command that speaks AMPL's solver protocol."""
