"""Controllers for the crystallizers, after Li and Christofides. The aerosol reactor needs only PI."""
