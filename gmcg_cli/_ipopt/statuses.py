"""Each status of a run, as the numbers that Ipopt's callers expect."""

# AMPL's solve_result_num. Readers go by the hundreds: solved, (1) probably solved, infeasible, unbounded, a limit,
# a failure. Pyomo and JuMP call the 100s optimal, so no status is given one.
SOLVE_RESULTS = {
    "converged": 0,
    "infeasible": 200,
    "unbounded": 300,
    "iteration_limit": 400,
    "time_limit": 401,
    "precision_limit": 402,
    "stopped": 403,
    "no_progress": 500,
    "invalid_start": 501,
}

# Ipopt's ApplicationReturnStatus.
RETURN_CODES = {
    "converged": 0,  # Solve_Succeeded
    "infeasible": 2,  # Infeasible_Problem_Detected
    "precision_limit": 3,  # Search_Direction_Becomes_Too_Small
    "unbounded": 4,  # Diverging_Iterates
    "stopped": 5,  # User_Requested_Stop
    "iteration_limit": -1,  # Maximum_Iterations_Exceeded
    "no_progress": -2,  # Restoration_Failed, which is how Ipopt ends when it finds no step
    "time_limit": -4,  # Maximum_CpuTime_Exceeded
    "invalid_start": -13,  # Invalid_Number_Detected
}
SOLVED_TO_ACCEPTABLE_LEVEL = 1
MAXIMUM_WALL_TIME_EXCEEDED = -5
