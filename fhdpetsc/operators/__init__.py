"""Compiled stencils on the fields of a Grid, whose halos must be filled. Private."""
