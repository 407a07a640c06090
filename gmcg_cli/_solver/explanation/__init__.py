"""Why a run failed, in the user's own names. The evidence comes from the problem and the returned point alone."""
