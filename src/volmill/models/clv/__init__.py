"""Collocating local volatility (Grzelak 2016): spot is a rising function of a simple process."""
