"""What a study asks: variables, formulas and statistics, and the contracts of methods and adapters."""
