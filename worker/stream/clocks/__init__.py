"""Time: which clock to believe, and what its passing does to cases."""
