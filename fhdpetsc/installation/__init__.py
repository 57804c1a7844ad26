"""What `fhdpetsc setup` and `fhdpetsc templates` do. Private.

Set-up must not import NumPy, as it may have to replace or repair it.
"""
