"""CSV, plain columns and workbooks, which may hold a matrix or a list of edges."""

from smoothsdp.moved import names_of_earlier_module

__getattr__ = names_of_earlier_module(__name__)
