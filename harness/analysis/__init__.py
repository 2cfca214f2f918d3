"""What all methods share: the problem they see, the interface they offer and the outcome they give."""
