"""From a model to the scaled standard form, and back."""
