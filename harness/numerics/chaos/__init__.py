"""Polynomial chaos: orthonormal polynomials, and their coefficients by projection and by regression."""
