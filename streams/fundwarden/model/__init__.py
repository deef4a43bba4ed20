"""Events, outputs and the vocabulary that they share."""
