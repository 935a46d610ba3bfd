"""Errors, array checks, display, and small tools for linear systems. Imports no other stage."""
