"""From a recorded step or pulse test to a model, a plot, tuning and a plant's config."""
