"""What a specification says, as immutable values."""
