"""The tables of a case, their keys, and the kinds of value that those take."""
