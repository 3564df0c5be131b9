"""Answers from the sample, each with the bounds that prove it."""
