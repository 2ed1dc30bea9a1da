"""From a specification to minimal, coloured automata."""
