"""Reading the files that users write: scenarios, configs and their own classes."""
