"""Variables from measurements: their posterior (`calibration`), or their best fit (`least_squares`)."""
