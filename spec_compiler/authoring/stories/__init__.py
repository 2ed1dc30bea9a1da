"""An author's own tests of a specification: made-up patients, and what should come of them."""
