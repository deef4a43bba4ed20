"""For desks and alert consumers. It imports only the model."""
