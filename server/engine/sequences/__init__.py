"""What runs over many scans and must outlive a controller: ramps, recipes and pulse tests."""
