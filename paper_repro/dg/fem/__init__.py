"""Spaces, and the evaluation of forms and expressions. Nothing here knows the method."""
