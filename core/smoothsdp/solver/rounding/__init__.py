"""From the solution of a relaxation to an answer: signs, phases or orthogonal blocks."""

from smoothsdp.moved import names_of_earlier_module

__getattr__ = names_of_earlier_module(__name__)
