"""The mean, standard deviation and probabilities of an array response, at each of its elements."""
