"""gmcg as a modelling tool's solver. The `command` and `gmcg_cli.pyomo` share the `settings` and the `run`."""
