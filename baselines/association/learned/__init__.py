"""A neural network as a policy. It plays in NumPy; only `training` and `optimizer` need Torch."""

from baselines.association.learned.policy import Learned

__all__ = ["Learned"]
