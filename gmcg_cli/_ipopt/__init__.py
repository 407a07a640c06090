"""What gmcg needs to stand in for Ipopt: its options, its statuses, its log, and one solve under them.

The command's ``-AMPL`` mode, `gmcg_cli.pyomo` and `gmcg_cli.cyipopt` are three front ends to this package.
"""
