"""Playing policies on common episodes, in this process or in others, and resuming that."""
