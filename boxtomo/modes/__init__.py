"""Normal modes: the eigenproblem, summation and depth sensitivities."""
