"""For the author of a specification: finds its mistakes, and makes up cases to try it on."""
