"""Predictors of the residual field and of its error."""
