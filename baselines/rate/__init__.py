"""Reference policies of the rate task, registered in the entry-point group ``dps_env.policies.rate``.

`random`, `location`, `a3` and `oracle` are those of the association task.
"""
