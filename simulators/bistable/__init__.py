"""The bistable switch: the force on the shuttle along its travel."""
