"""The form of an excess: terms, their items, and how they combine."""
