"""This package holds what a solve returns: the result, with its forces, pictures and files."""
