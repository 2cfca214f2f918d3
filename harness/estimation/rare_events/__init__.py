"""What importance sampling and subset simulation share."""
