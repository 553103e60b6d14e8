"""Control laws, estimators, identification, optimisers and diagnosis."""
