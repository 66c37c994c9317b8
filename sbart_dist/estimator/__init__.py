"""`SBARTDensity`: one table, fitted in this process."""
