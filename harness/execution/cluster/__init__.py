"""Runs on a cluster: as batch jobs of a driver on the login node, or as steps of one job."""
