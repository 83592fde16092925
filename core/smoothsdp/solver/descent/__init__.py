"""What lowers the cost at one rank, for any method that works on Y."""

from smoothsdp.moved import names_of_earlier_module

__getattr__ = names_of_earlier_module(__name__)
