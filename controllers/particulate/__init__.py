"""Controllers for the crystallizers, after Li and Christofides."""
