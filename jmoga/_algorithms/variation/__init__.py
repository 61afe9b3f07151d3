"""How children are made from parents."""
