"""The rules that give each column of numbers its role."""
