"""`method: reliability`: the mean-value and design-point methods of SAND2006-6286, section 2.3."""
