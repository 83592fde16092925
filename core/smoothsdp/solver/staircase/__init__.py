"""The method for constraints that make a manifold: descend at one rank, then add columns."""

from smoothsdp.moved import names_of_earlier_module

__getattr__ = names_of_earlier_module(__name__)
