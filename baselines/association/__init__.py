"""Reference policies of the association task, registered in the entry-point group ``dps_env.policies``."""
