"""The number types that bound their own error."""
