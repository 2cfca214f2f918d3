"""Numerical routines: functions of arrays and callables, which know no study, file or console."""
