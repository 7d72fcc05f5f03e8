"""Priors r(x): each has a value and a prox."""
